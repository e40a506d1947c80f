"""The words that tables use for their keys, quantities and scales, in the main European languages."""

import re
import tomllib
from pathlib import Path

from bayesmort.data.words import SEXES, compact, meanings, plain

WORDS = tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))
KEYS = meanings(**WORDS["keys"])
QUANTITIES = meanings(**WORDS["quantities"])
STATUSES = meanings(**WORDS["statuses"])
DESCRIPTIONS: dict[str, str] = WORDS["descriptions"]
LIST_ROLES: dict[str, dict[str, str]] = {kind: {} for kind in WORDS["lists"]}
"""For each kind of table that has a row for each thing, the role that a heading stands for."""
for _kind, _roles in [("members", WORDS["lives"]), ("records", WORDS["lives"]), *WORDS["lists"].items()]:
    LIST_ROLES[_kind] |= {compact(role): role for role in _roles} | meanings(**_roles)
RATES = ("m", "q", "p", "improvement")
STOCKS = ("population", "january", "december")
EXPOSURES = ("exposure", "initial", *STOCKS)
COUNTS = ("deaths", *EXPOSURES)
_TOTALS = {*WORDS["totals"], *(word for word, sex in SEXES.items() if sex == "total")} - {"persons", "unisex"}
_UNKNOWNS = meanings(unknown=WORDS["unknowns"])
_PER = r"\b(?:per|pour|por|je|pro|x) ?"
_PEOPLE = "(?:population|people|inhabitants|habitants|habitantes|einwohner|lives)"
_SCALES = {
    rf"{_PER}100 ?(?:000|k)\b": 1e5,
    rf"{_PER}10 ?000\b": 1e4,
    rf"{_PER}(?:1 ?000(?! ?\d{3}\b)|mille|mil|thousand)\b|\bpromille\b": 1e3,
    rf"{_PER}(?:1 ?000 ?000|million)\b|\b(?:in )?millions\b": 1e6,
    rf"(?<!\d ){_PER}(?:100|cent)\b": 1e2,  # "2.3 percent" is a figure, not a scale
    r"\b(?:in |en )?(?:thousands|milliers|migliaia|miles|tausend|000s)\b|\bin 1 ?000\b|(?<!\d) 000$": 1e3,
}


def is_total(text: str) -> bool:
    """Whether a label, such as 'All causes' or 'Alter - Total', stands for the sum of the others."""
    words = plain(text).split()
    if not words or any(word.isdigit() for word in words) or {"other", "except", "excluding"} & set(words):
        return False
    return bool({words[0], words[-1], compact(text)} & _TOTALS)


def is_total_or_unknown(text: str) -> bool:
    """Whether a label stands for a sum, or for those whose age or sex is not known."""
    words = plain(text).split() or [""]
    ends = {words[0], words[-1], "".join(words[-2:])}
    return is_total(text) or any(end in _UNKNOWNS for end in ends)


def sexes_in(prose: str) -> set[str]:
    """The sexes that a title or a name mentions. A total counts only where it stands alone."""
    found = {SEXES[word] for word in plain(prose).split() if word in SEXES and word not in ("all", "man")}
    return found - {"total"} or found


def sex_in(prose: str) -> str | None:
    """The one sex that a title or a name mentions."""
    found = sexes_in(prose)
    return found.pop() if len(found) == 1 else None


def quantity_in(prose: str) -> str | None:
    """The quantity that a title or a name mentions."""
    words = plain(prose)
    found = [quantity for quantity, pattern in WORDS["titles"].items() if re.search(pattern, words)]
    if {"deaths", "exposure"} <= set(found):
        return None
    return found[0] if found else None


def day_in(prose: str) -> str | None:
    """The one day of the year on which a title says that people were counted: january, december or middle."""
    words = plain(prose)
    found = [day for day, pattern in WORDS["days"].items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 else None


def mentions(topic: str, prose: str) -> bool:
    """Whether a title or a heading speaks of one of the topics in words.toml."""
    return re.search(WORDS["topics"][topic], plain(prose)) is not None


def split_scale(words: str) -> tuple[str, float | None]:
    """Take 'per mille' or 'thousands' out of plain words."""
    # The people in "per 1,000 population" belong to the scale, and those in "thousands, population" do not.
    people = rf"(?: {_PEOPLE}\b)?" if is_rate_scale(words) else ""
    for pattern, scale in _SCALES.items():
        rest, found = re.subn(rf"(?:\b(?:in|en) )?(?:{pattern}){people}", "", words)
        if found:
            return rest, scale
    return words, None


def is_rate_scale(words: str) -> bool:
    """Whether the scale in plain words is 'per so many' rather than 'in thousands'."""
    return re.search(rf"{_PER}(?:10|1 0|mil|thousand|cent)|promille", words) is not None
