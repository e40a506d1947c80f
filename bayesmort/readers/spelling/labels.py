"""Labels of ages, years and sexes."""

import html
import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bayesmort.data import limits
from bayesmort.data.words import plain, sex_of, unaccented

# Eurostat's Y_OPEN: an open group that starts where the other ages end.
OPEN_AFTER_LAST = -1

_AGE_WORDS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|old|olds|of|age[ds]?|ans?|ann[oi]|anos?|edad|eta|alter(?= \d)|jahren?|jahr"
    r"|jaar|ara?|aar|lata?|let|rok[uy]?|vuotta|de|di|da|von|x)(?![a-z])|-? ?ja[e]?hrige[nr]?|[歳才年세岁]"
)
_AND_OVER = (
    r"(?:\+|plus|p|-|以上|이상|(?:and|or|&|et|ou|e|ed|o|y|und|oder|u\.|en|och|eller|og|i|a)? ?"
    r"(?:\+|over|older|above|more|up|upwards?|plus|piu|oltre|mas|mais|mehr|alter|aelter|daruber|ouder|meer"
    r"|aldre|eldre|eldri|d[ae]r[oø]ver|wiecej|vice))"
)
_UNDER = r"(?:<|lt|under|below|less than|younger than|moins d'?|moins|meno|menos|menor(?:es)?|unter|alle)"
_INFANTS = (
    r"(?:(?:on|in) )?(?:1st|first)|infants?|(?:at )?birth|(?:under|less than|below) one"
    r"|(?:menos|menores|moins d') ?un"
)
_MONTHS = {"jan": 1, "jun": 6, "jul": 7, "dec": 12, "dez": 12}
_DAYS = {(1, 1): "january", (31, 12): "december", (12, 31): "december"}
_DAYS |= dict.fromkeys([(1, 7), (7, 1), (30, 6), (6, 30)], "middle")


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
    day: str = ""  # january, december or middle, if the label is such a date

    def __str__(self) -> str:
        day = {"": "", "january": "-01-01", "middle": "-07-01", "december": "-12-31"}[self.day]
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
    text = " ".join(_AGE_WORDS.sub(" ", text).split())
    age = None
    if text in ("open", "open-ended class"):
        return Age(OPEN_AFTER_LAST, math.inf)
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", text):
        age = Age(int(match[1]), math.nan)
    elif match := re.fullmatch(rf"(\d{{2,3}}|\d(?! ?-)) ?{_AND_OVER}|(?:>=|ge|\+|ab) ?(\d{{1,3}})", text):
        age = Age(int(match[1] or match[2]), math.inf)
    elif match := re.fullmatch(rf"{_UNDER} ?(\d{{1,3}})", text):
        age = Age(0, int(match[1]))
    elif match := re.fullmatch(r"(?:<=|fino a|up to) ?(\d{1,2})", text):
        age = Age(0, int(match[1]) + 1)
    elif re.fullmatch(_INFANTS, text) and (text != "first" or "year" in label):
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
    elif len(text) < 32 and re.search(r"\d{4}", text) and (date := _date(text)):
        period = YearSpan(date[0], date[0], _DAYS.get(date[1:], ""))
    if not period or not limits.FIRST_YEAR <= period.first <= period.last <= limits.LAST_YEAR:
        return None
    return period if period.last - period.first <= 25 else None


def _without_exponent(label: str) -> str:
    """Programs that know only floats write the age 60 as 6.0E+01."""
    return f"{float(label):.10g}" if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+0[0-3]", label) else label


def _date(text: str) -> tuple[int, int, int] | None:
    """The year, then the day and the month in either order."""
    text = re.sub(r"[ T]00:00(:00)?(\.0+)?(Z|\+00:00)?$", "", text)
    if match := re.fullmatch(r"(\d{4})[-/.]([01]?\d)[-/.]([0-3]?\d)", text):
        return int(match[1]), int(match[3]), int(match[2])
    if match := re.fullmatch(r"([0-3]?\d)[-/.] ?([0-3]?\d)[-/.] ?(\d{4})", text):
        return int(match[3]), int(match[1]), int(match[2])
    words = re.sub(r"\b(de|of)\b|(?<=\d)(st|er|th)\b", "", plain(text)).split()
    names = {"enero": 1, "gennaio": 1, "julio": 7, "juillet": 7, "diciembre": 12, "dicembre": 12}
    months = [month for word in words if (month := names.get(word) or _MONTHS.get(word[:3]))]
    numbers = sorted(int(word) for word in words if word.isdecimal())
    if len(words) == 3 and len(months) == 1 and len(numbers) == 2 and numbers[0] <= 31:
        return numbers[1], numbers[0], months[0]
    return None


def years_in(prose: str) -> list[int]:
    """The years that a title or a name mentions."""
    return sorted({int(year) for year in re.findall(r"(?<!\d)(?:1[7-9]|20)\d\d(?!\d)", prose)})


def parse_sex(label: str) -> str | None:
    """The sex in a label, which may be a code with its name."""
    return sex_of(re.sub(r"^\d[ .:-]+(?=\w{3})", "", label))
