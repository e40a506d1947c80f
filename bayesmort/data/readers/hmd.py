"""Conventions of the Human Mortality Database and its sister databases: file names and title lines."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

_NAME = re.compile(
    r"(?:(?P<code>[^.]+)\.)?"
    r"(?P<kind>c?(?:Deaths|Exposures|Mx|[fmb]lt(?:per|coh)|E0(?:per|coh))"
    r"(?:_\d+x\d+|_lexis)?|Population5?|Births)"
    r"(?P<rest>[^.]*)\.txt(?:\.gz|\.bz2|\.xz)?",
    re.IGNORECASE,
)
_TITLE = re.compile(
    r"(.+?)\s*,\s*(?:Deaths|Death rates|Exposure|Population size|Life tables)\b.*(?:\dx\d|modified|Lexis)"
)
# What to read from a download that holds every kind of file, best first.
_PREFERRED = [
    {kind.format(grid) for kind in kinds}
    for kinds in (
        ("deaths_{}", "exposures_{}"),
        ("mx_{}", "exposures_{}"),
        ("deaths_lexis", "exposures_{}"),
        ("deaths_{}", "population"),
        ("deaths_{}", "population5"),
        ("deaths_{}", "mx_{}"),
        ("mx_{}",),
        ("fltper_{}", "mltper_{}", "bltper_{}"),
        ("fltper_{}", "mltper_{}"),
    )
    for grid in ("1x1", "5x1", "1x5", "5x5", "1x10", "5x10")
]


def kind_of(file: str) -> str | None:
    """'deaths_1x1' for ITA.Deaths_1x1.txt."""
    match = _NAME.fullmatch(PurePath(file).name)
    # Without a code before it, more text after the kind makes it someone's own file, like deaths_men.txt.
    return match["kind"].lower() if match and (match["code"] or not match["rest"]) else None


def code_of(file: str) -> str | None:
    """'ITA' for ITA.Deaths_1x1.txt, and 'CAN' for hmd_CAN.Mx_5x1.txt."""
    match = _NAME.fullmatch(PurePath(file).name)
    return re.sub(r"^[a-z]+_(?=[A-Z]{3})", "", match["code"]) if match and match["code"] else None


def region_in_title(title: str) -> str | None:
    """The country that starts an HMD title."""
    match = _TITLE.match(title[:300])
    return match[1].replace(", Total Population", "").replace(",", "").strip('#" ') if match else None


def choose_files(files: Sequence[str]) -> set[str]:
    """The best files for each population of a download; empty if no file is named as the HMD's are."""
    populations: dict[str, dict[str, str]] = defaultdict(dict)
    for file in files:
        if kind := kind_of(file):
            populations[code_of(file) or str(PurePath(file).parent)][file] = kind
    chosen: set[str] = set()
    for kinds in populations.values():
        present = set(kinds.values())
        best = next((wanted for wanted in _PREFERRED if wanted <= present), present)
        chosen |= {file for file, kind in kinds.items() if kind in best}
    return chosen
