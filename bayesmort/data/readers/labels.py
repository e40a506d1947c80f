"""Age labels, year labels and column headings."""

import math
import re
import unicodedata
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from bayesmort.data import limits
from bayesmort.data.readers.vocabulary import KEYS, QUANTITIES, split_scale
from bayesmort.data.words import SEXES, compact, plain, sex_of, unaccented

# Eurostat's Y_OPEN: an open group that starts where the other ages end.
OPEN_AFTER_LAST = -1

_AGE_WORDS = re.compile(
    r"(?<![a-z])(years?|yrs?|y|old|olds|of|age[ds]?|ans?|ann[oi]|anos?|edad|eta|alter(?= \d)|jahren?|jahr"
    r"|jaar|ara?|aar|lata?|let|rok[uy]?|vuotta|de|di|da|von|x)(?![a-z])|-? ?ja[e]?hrige[nr]?|[歳才세岁]"
)
_AND_OVER = (
    r"(?:\+|plus|p|-|以上|이상|(?:and|or|&|et|ou|e|ed|o|y|und|oder|u\.|en|och|eller|og|i|a)? ?"
    r"(?:\+|over|older|above|more|up|upwards?|plus|piu|oltre|mas|mais|mehr|alter|aelter|daruber|ouder|meer"
    r"|aldre|eldre|eldri|d[ae]r[oø]ver|wiecej|vice))"
)
_UNDER = r"(?:<|lt|under|below|less than|younger than|moins d'?|moins|meno|menos|menor(?:es)?|unter|alle)"
_INFANTS = (
    r"(?:(?:on|in) )?(?:1st|first)|infants?|(?:under|less than|below) one|(?:menos|menores|moins d') ?un"
)
_FILLERS = {"number", "of", "no", "nombre", "numero", "anzahl", "n", "de", "di", "der"}
_MONTHS = {"jan": 1, "jun": 6, "jul": 7, "dec": 12, "dez": 12}
_DAYS = {(1, 1): "january", (31, 12): "december", (12, 31): "december"}
_DAYS |= dict.fromkeys([(1, 7), (7, 1), (30, 6), (6, 30)], "middle")


class Age(NamedTuple):
    """An age group."""

    lower: int
    width: float  # NaN for a bare number, which may be one year or the start of a group


class Period(NamedTuple):
    """The years in a label, as written: they are equal for a single year."""

    first: int
    last: int
    day: str = ""  # january, december or middle, if the label is such a date


class Heading(NamedTuple):
    """What a column's heading says: the key it holds, or what its values are."""

    key: str | None = None
    quantity: str | None = None
    sex: str | None = None
    year: Period | None = None
    age: Age | None = None
    scale: float | None = None
    group: str | None = None  # words that we do not know, such as a region above its columns

    @property
    def holds_values(self) -> bool:
        """Whether the column holds numbers of some quantity, sex, year or age."""
        return any(part is not None for part in (self.quantity, self.sex, self.year, self.age))


def code_of(label: str) -> str:
    """The code in an SDMX label such as 'Y_LT1:Less than 1 year'."""
    match = re.match(r"([A-Za-z][\w-]*): ?\S", label)
    return match[1] if match else label


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """An age group from a label such as '65', '1-4', 'unter 1 Jahr' or '108 et +'."""
    # PxWeb may write a code before the label, as in "005 5 years".
    label = re.sub(r"^\d{3}\+? (?=\d+\+? [^\W\d])", "", _without_exponent(label))
    text = re.sub("[‐-―−～〜~]", "-", code_of(label[:80])).replace("≥", ">=").replace("’", "'")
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
def parse_period(label: str) -> Period | None:
    """A year, perhaps flagged or marked for a change of territory; a date; or years such as 1970-1974."""
    text = unicodedata.normalize("NFKC", _without_exponent(label)[:80]).strip()
    period = None
    if match := re.fullmatch(r"['XxYy]?([12])[ ,.']?(\d{3})(?:[.,]0+|[-+]|\*+| ?\(\w{1,12}\)| [a-z])?", text):
        period = Period(int(match[1] + match[2]), int(match[1] + match[2]))
    elif match := re.fullmatch(r"[Xx]?(\d{4}) ?(?:[-–/_]|to|bis|à) ?(\d{4}|\d\d)|[Xx](\d{4})\.(\d{4})", text):
        first, last = (int(part) for part in match.groups() if part)
        period = Period(first, last if last > 99 else first + (last - first) % 100)
    elif len(text) < 32 and re.search(r"\d{4}", text) and (date := _date(text)):
        period = Period(date[0], date[0], _DAYS.get(date[1:], ""))
    if period and limits.FIRST_YEAR <= period.first <= period.last <= min(
        period.first + 25, limits.LAST_YEAR
    ):
        return period
    return None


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


def parse_measure(label: str) -> Heading:
    """What a label in a column of measures says, such as 'DEATHRATE' or 'Probability of dying (qx)'."""
    heading = parse_heading(code_of(label))
    return heading if heading.quantity else guess_heading(label)


def years_in(prose: str) -> list[int]:
    """The years that a title or a name mentions."""
    return sorted({int(year) for year in re.findall(r"(?<!\d)(?:1[7-9]|20)\d\d(?!\d)", prose)})


def parse_sex(label: str) -> str | None:
    """The sex in a label, which may be a code with its name."""
    return sex_of(re.sub(r"^\d[ .:-]+(?=\w{3})", "", code_of(label)))


@lru_cache(maxsize=4096)
def parse_heading(label: str) -> Heading:
    """What a heading says, if every word of it is known."""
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
    if len(label) > 4 and (sex := sex_of(label)):
        return Heading(sex=sex)
    years = [year for run in re.findall(r"\d{4}[-–]\d{4}", label) if (year := parse_period(run))]
    text = re.sub(r"\d{4}[-–]\d{4}", " ", label) if years else label
    text, scale = split_scale(plain(text))
    words = re.sub(r"(?<=[a-z])(?=\d{4}\b)", " ", text).replace("both sexes", "both").split()
    years += [year for word in words if (year := parse_period(word))]
    rest = [word for word in words if not parse_period(word) and word not in SEXES]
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


# Long enough that a heading which starts with one of them can hardly mean anything else.
_PHRASES = {
    phrase: quantity
    for phrase, quantity in QUANTITIES.items()
    if len(phrase) >= 10 and quantity in ("m", "q", "lx", "dx", "Lx", "ex", "january", "december")
}


_UNCERTAINTY = {"error", "margin", "lower", "upper", "confidence", "ci", "se", "sd", "variance"}


@lru_cache(maxsize=4096)
def guess_heading(label: str) -> Heading:
    """What a wordy heading, such as 'Age at death' or 'Probability of dying before x+1', probably says."""
    words = plain(label[:200]).split()
    if len(words) < 2 or _UNCERTAINTY & set(words):
        return Heading()
    sexes = {SEXES[word] for word in words if word in SEXES} - {"total"}
    quantity = next((own for phrase, own in _PHRASES.items() if "".join(words).startswith(phrase)), None)
    if symbol := re.search(r"(?<![A-Za-z])(n?[qmlLde] ?(?:\(x(?:, ?n)?\)|x))[)\]]?$", label):
        quantity = parse_heading(symbol[1].replace(" ", "")).quantity
    elif symbol := re.match(r"(n?[qmM]x|n?[lLde]x) ?[-–:] ", label):
        quantity = parse_heading(symbol[1]).quantity
    elif "__" in label:  # a code, a name and a unit, as in Destatis's flat files
        quantity = parse_heading(label.split("__")[1]).quantity
    if quantity and len(sexes) < 2 and len(years_in(label)) < 2:
        year = next((Period(year, year) for year in years_in(label)), None)
        return Heading(None, quantity, next(iter(sexes), None), year, None, split_scale(" ".join(words))[1])
    keys = [KEYS.get(word) for word in words[:2] if len(word) > 2 and not word.startswith("period")]
    if "age" in keys:
        return Heading(key="age")
    born = {"birth", "born", "naissance", "nascita", "nacimiento", "entry", "issue", "diagnosis"} & set(words)
    return Heading(key="year") if "year" in keys and not born else Heading()


@lru_cache(maxsize=4096)
def heading_with_age(label: str) -> Heading:
    """A heading that ends with an age, such as 'Males 85+' or 'deaths_1_4'."""
    if years_in(label):
        return Heading()
    for gap in islice(re.finditer(r"[ _.]+|(?<=[A-Za-z])(?=\d)", label[:80]), 4):
        start = label[: gap.start()]
        rest = Heading(sex=sex_of(start)) if len(start) == 1 else parse_heading(start)
        age = parse_age(re.sub(r"(?<=\d)_(?=\d)", "-", label[gap.end() :]))
        if age and (rest.quantity or rest.sex):
            return rest._replace(age=age)
    return Heading()
