"""Labels of ages, years and sexes."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from bayesmort.data import limits
from bayesmort.data.words import sex_of, unaccented
from bayesmort.readers.spelling.dates import parse_date
from bayesmort.readers.spelling.vocabulary import WORDS

# Eurostat's Y_OPEN: an open group that starts where the other ages end.
OPEN_AFTER_LAST = -1
OTHER_DAY = "other"

_AGES = WORDS["ages"]
_AND_OVER = rf"(?:\+|plus|p|-|以上|이상|(?:{_AGES['joins']})? ?(?:{_AGES['over']}))"
_DAYS = {(1, 1): "january", (31, 12): "december", (1, 7): "middle", (7, 1): "middle", (30, 6): "middle"}


class Age(NamedTuple):
    """An age group."""

    lower: int
    width: float  # NaN for a bare number, which may be one year or the start of a group

    def __str__(self) -> str:
        if math.isinf(self.width):
            return "open" if self.lower == OPEN_AFTER_LAST else f"{self.lower}+"
        return str(self.lower) if math.isnan(self.width) else f"{self.lower}-{sum(self) - 1:.0f}"


class YearSpan(NamedTuple):
    """The years in a label, as written: they are equal for a single year."""

    first: int
    last: int
    day: str = ""  # january, december, middle or OTHER_DAY, if the label is a date

    def __str__(self) -> str:
        day = {"january": "-01-01", "middle": "-07-01", "december": "-12-31"}.get(self.day, "")
        return f"{self.first}-{self.last}" if self.last > self.first else f"{self.first}{day}"


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """An age group from a label such as '65', '1-4', 'unter 1 Jahr' or '108 et +'."""
    # PxWeb may write a code before the label, as in "005 5 years".
    label = re.sub(r"^\d{3}\+? (?=\d+\+? [^\W\d])", "", _without_exponent(html.unescape(label)))
    label = re.sub(r"^\[([^\[\],;]+)\]$", r"\1", label)  # as in [65-69]
    text = re.sub("[‐-―−～〜~]", "-", label[:80]).replace("≥", ">=").replace("≤", "<=").replace("’", "'")
    text = unicodedata.normalize("NFC", unaccented(text)).casefold()
    text = re.sub(r"(?<=\S) ?(?:\*+|[(\[][a-z\d][)\]])$", "", text)  # the mark of a footnote
    text = re.sub(r"^(?:age|years)(?=[gl][et]\d)|^y(?=[gl][et]\d)", "", text.replace("_", " ").lstrip("'"))
    text = " ".join(re.sub(_AGES["idle"], " ", text).split())
    age = None
    if text in ("open", "open-ended class"):
        return Age(OPEN_AFTER_LAST, math.inf)
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", text):
        age = Age(int(match[1]), math.nan)
    elif match := re.fullmatch(rf"(\d{{2,3}}|\d(?! ?-)) ?{_AND_OVER}|(?:>=|ge|\+|ab) ?(\d{{1,3}})", text):
        age = Age(int(match[1] or match[2]), math.inf)
    elif match := re.fullmatch(rf"(?:{_AGES['under']}) ?(\d{{1,3}})", text):
        age = Age(0, int(match[1]))
    elif match := re.fullmatch(r"(?:<=|fino a|up to) ?(\d{1,2})", text):
        age = Age(0, int(match[1]) + 1)
    elif re.fullmatch(_AGES["infants"], text) and (text != "first" or "year" in label):
        age = Age(0, 1)
    elif match := re.fullmatch(
        r"(\d{1,3}) ?(?:(?:-|to|bis) ?(?:under|unter|less than|<)|tot) ?(\d{1,3})", text
    ):
        age = Age(int(match[1]), int(match[2]) - int(match[1]))
    elif match := re.fullmatch(r"(?:from )?(\d{1,3}) ?(?:-|to|a|bis|t|through) ?(\d{1,3})", text):
        age = Age(int(match[1]), int(match[2]) - int(match[1]) + 1)
    elif match := re.fullmatch(r"\[(\d{1,3}) ?[,;] ?(\d{1,3}|inf) ?[)\[]", text):
        age = Age(int(match[1]), float(match[2]) - int(match[1]))
    return age if age and age.lower <= limits.MAX_AGE and not age.width < 1 else None


@lru_cache(maxsize=4096)
def parse_period(label: str) -> YearSpan | None:
    """A year, perhaps flagged or marked for a change of territory; a date; or years such as 1970-1974."""
    text = unicodedata.normalize("NFKC", _without_exponent(label)[:80]).strip()
    period = None
    if match := re.fullmatch(r"['XxYy]?([12])[ ,.']?(\d{3})(?:[.,]0+|[-+]|\*+| ?\(\w{1,12}\)| [a-z])?", text):
        period = YearSpan(int(match[1] + match[2]), int(match[1] + match[2]))
    elif match := re.fullmatch(
        r"[Xx]?(\d{4}) ?(?:[-–/_]|to|bis|à) ?(\d{4}|\d\d)|(?:[Xx]|(?=.{4} ))(\d{4})[. ](\d{4})", text
    ):
        first, last = (int(part) for part in match.groups() if part)
        period = YearSpan(first, last if last > 99 else first + (last - first) % 100)
    elif len(text) < 32 and re.search(r"\b\d{4}\b", text) and len(re.findall(r"[^\W\d]{3,}", text)) < 2:
        day = parse_date(text, "dmy", None) or parse_date(text, "mdy", None)
        period = YearSpan(day.year, day.year, _DAYS.get((day.day, day.month), OTHER_DAY)) if day else None
    if not period or not limits.FIRST_YEAR <= period.first <= period.last <= limits.LAST_YEAR:
        return None
    return period if period.last - period.first <= 25 else None


def _without_exponent(label: str) -> str:
    """Programs that know only floats write the age 60 as 6.0E+01."""
    return f"{float(label):.10g}" if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+0[0-3]", label) else label


def years_in(prose: str) -> list[int]:
    """The years that a title or a name mentions."""
    return sorted({int(year) for year in re.findall(r"(?<!\d)(?:1[7-9]|20)\d\d(?!\d)", prose)})


def year_in(prose: str) -> YearSpan | None:
    """The year in a heading, if it mentions only one."""
    years = years_in(prose)
    return YearSpan(years[0], years[0]) if len(years) == 1 else None


def region_key(name: str) -> str:
    """What the spellings of one region share: they may differ in case, in width and in a closing point."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(". ")


def one_spelling(names: Iterable[str], file: str, remarks: list[str]) -> dict[str, str]:
    """The first spelling of each region, for each of its spellings."""
    firsts: dict[str, str] = {}
    found = {name: firsts.setdefault(region_key(name), name) for name in dict.fromkeys(names)}
    for name, first in found.items():
        if name != first:
            remarks.append(f"{file}: {name} and {first} were taken to be one region.")
    return found


def parse_sex(label: str) -> str | None:
    """The sex in a label, which may be a code with its name."""
    return sex_of(re.sub(r"^\d[ .:-]+(?=\w{3})", "", label))
