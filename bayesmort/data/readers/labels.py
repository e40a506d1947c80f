"""Age labels, year labels and column headings."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from bayesmort.data import limits
from bayesmort.data.readers.vocabulary import KEYS, QUANTITIES, split_scale
from bayesmort.data.words import SEXES, compact, plain

# Eurostat's Y_OPEN: an open group that starts where the other ages end.
OPEN_AFTER_LAST = -1

_AGE_WORDS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|old|of|age[ds]?|ans?|ann[oi]|anos?"
    r"|jahren?|jahr|jaar|ar|lat|de|da|von|x)(?![a-z])"
)
_AND_OVER = (
    r"(?:\+|plus|p|(?:and|or|&|et|ou|e|o|y|und|oder|en|och|og|i)? ?"
    r"(?:over|older|above|more|up|plus|piu|oltre|mas|mais|mehr|alter|ouder|meer|aldre|derover|wiecej))"
)
_UNDER = r"(?:<|lt|under|less than|moins|meno di|menos|unter)"
_FILLERS = {"number", "of", "no", "nombre", "numero", "anzahl", "n"}


class Age(NamedTuple):
    lower: int
    width: float  # NaN for a bare number, which may be one year or the start of a group


class Period(NamedTuple):
    """The years in a label, as written: they are equal for a single year."""

    first: int
    last: int


class Heading(NamedTuple):
    """What a column's heading says: the key it holds, or what its values are."""

    key: str | None = None
    quantity: str | None = None
    sex: str | None = None
    year: Period | None = None
    age: Age | None = None
    scale: float | None = None

    @property
    def holds_values(self) -> bool:
        return any(part is not None for part in (self.quantity, self.sex, self.year, self.age))


def code_of(label: str) -> str:
    """The code in an SDMX label such as 'Y_LT1:Less than 1 year'."""
    match = re.match(r"([A-Za-z][\w-]*): ?\S", label)
    return match[1] if match else label


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    text = re.sub("[‐-―−]", "-", code_of(label)).replace("≥", ">=")
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()
    text = " ".join(_AGE_WORDS.sub(" ", text.replace("_", " ").lstrip("'")).split())
    age = None
    if text in ("open", "open-ended class"):
        return Age(OPEN_AFTER_LAST, math.inf)
    if match := re.fullmatch(r"(\d{1,3})(?:[.,]0+)?", text):
        age = Age(int(match[1]), math.nan)
    elif match := re.fullmatch(rf"(\d{{1,3}}) ?{_AND_OVER}|(?:>=|ge|\+) ?(\d{{1,3}})", text):
        age = Age(int(match[1] or match[2]), math.inf)
    elif match := re.fullmatch(rf"{_UNDER} ?(\d{{1,3}})", text):
        age = Age(0, int(match[1]))
    elif match := re.fullmatch(r"(?:from )?(\d{1,3}) ?(?:-|to|a|bis|t) ?(\d{1,3})", text):
        age = Age(int(match[1]), int(match[2]) - int(match[1]) + 1)
    elif match := re.fullmatch(r"\[(\d{1,3}) ?[,;] ?(\d{1,3}|inf) ?[)\[]", text):
        age = Age(int(match[1]), float(match[2]) - int(match[1]))
    return age if age and age.lower <= limits.MAX_AGE and not age.width < 1 else None


@lru_cache(maxsize=4096)
def parse_year(label: str) -> int | None:
    """A calendar year, perhaps with a mark of territorial change, a flag, or as its first or last day."""
    match = re.fullmatch(
        r"['XxYy]?([12])[ ,.']?(\d{3})(?:[.,]0+|[-+*]| ?\(\D*\)| [a-z]|-(?:01-01|12-31)(?:[ T]00:00:00)?)?",
        unicodedata.normalize("NFKC", label).strip(),
    )
    year = int(match[1] + match[2]) if match else 0
    return year if limits.FIRST_YEAR <= year <= limits.LAST_YEAR else None


@lru_cache(maxsize=4096)
def parse_period(label: str) -> Period | None:
    """A year, or a run of years such as 1970-1974 or 2010/12."""
    if year := parse_year(label):
        return Period(year, year)
    match = re.fullmatch(r"[Xx]?(\d{4}) ?(?:[-–/_]|to|bis|à) ?(\d{4}|\d\d)|[Xx](\d{4})\.(\d{4})", label)
    if not match:
        return None
    first, last = (int(part) for part in match.groups() if part)
    if last < 100:
        last = first + (last - first) % 100
    return (
        Period(first, last) if limits.FIRST_YEAR <= first <= last <= first + 25 < limits.LAST_YEAR else None
    )


def years_in(prose: str) -> list[int]:
    return sorted({int(year) for year in re.findall(r"(?<!\d)(?:1[7-9]|20)\d\d(?!\d)", prose)})


@lru_cache(maxsize=4096)
def parse_heading(label: str) -> Heading:
    if len(label) > 120:
        return Heading()
    if year := parse_period(label):
        return Heading(year=year)
    if key := KEYS.get(compact(re.sub(r"\s*\((Labels|Codes)\)|[\\/].*", "", code_of(label)))):
        return Heading(key=key)
    if age := parse_age(label):
        return Heading(age=age)
    if re.fullmatch(r"n?L(_?x|\(x\))?", label):
        return Heading(quantity="Lx")
    text, scale = split_scale(plain(label))
    words = re.sub(r"(?<=[a-z])(?=\d{4}\b)", " ", text).replace("both sexes", "both").split()
    years = [year for word in words if (year := parse_period(word))]
    rest = [word for word in words if not parse_year(word) and word not in SEXES]
    sexes = [SEXES[word] for word in words if word in SEXES]
    if len(rest) > 1 and rest[-1] in ("f", "m"):
        sexes.append("female" if rest.pop() == "f" else "male")
    while len(rest) > 1 and rest[0] in _FILLERS and "".join(rest) not in QUANTITIES:
        rest.pop(0)
    name = "".join(rest)
    if len(years) > 1 or len(sexes) > 1:
        return Heading()
    if name and name not in QUANTITIES:
        return _glued(name) if len(words) == 1 else Heading()
    return Heading(None, QUANTITIES.get(name), next(iter(sexes), None), next(iter(years), None), None, scale)


def _glued(name: str) -> Heading:
    """A quantity and a sex in one word, as in POPMALE."""
    match = re.fullmatch(r"(.{2,}?)(female|male|total)", name)
    if match and match[1] in QUANTITIES:
        return Heading(quantity=QUANTITIES[match[1]], sex=match[2])
    return Heading()
