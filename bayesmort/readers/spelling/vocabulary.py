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
# The people in "per 1,000 population" belong to the scale, and those in "thousands, population" do not.
_PEOPLE = r"(?: (?:population|people|inhabitants|habitants|habitantes|einwohner|lives)\b)?"
_RATE_SCALES = {rf"{_PER}(?:{words})\b{_PEOPLE}": scale for scale, words in WORDS["per"].items()}
_RATE_SCALES[r"\bpromille\b"] = "1000"
_SCALES = _RATE_SCALES | {words: scale for scale, words in WORDS["multiples"].items()}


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
    for pattern, scale in _SCALES.items():
        rest, found = re.subn(rf"(?:\b(?:in|en) )?(?<!rounded to )(?<!nearest )(?:{pattern})", "", words)
        if found:
            return rest, float(scale)
    return words, None


def is_rate_scale(words: str) -> bool:
    """Whether the scale in plain words is 'per so many' rather than 'in thousands'."""
    return any(re.search(pattern, words) for pattern in _RATE_SCALES)


def scale_in(lines: list[str], of_rates: bool) -> float | None:
    """The first scale of rates, or of counts, that these lines give."""
    scales = (split_scale(words)[1] for words in map(plain, lines) if is_rate_scale(words) == of_rates)
    return next(filter(None, scales), None)


def has_unknown_unit(prose: str) -> bool:
    """Whether a line states a unit, as 'Population (in dozens)' does, that is no scale and no plain word."""
    matches = filter(None, (re.search(pattern, prose) for pattern in WORDS["unit_phrases"]))
    for words in (plain(match[1]).split() for match in matches):
        is_known = any(word in SEXES or word in KEYS or word in QUANTITIES for word in words)
        if words and not is_known and not any(mentions("plain_unit", word) for word in words):
            return not split_scale(plain(prose))[1]
    return False
