"""What a column's heading says."""

import re
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from bayesmort.data.words import SEXES, compact, plain, sex_of
from bayesmort.readers.spelling.labels import Age, YearSpan, parse_age, parse_period, year_in, years_in
from bayesmort.readers.spelling.vocabulary import KEYS, LIST_ROLES, QUANTITIES, mentions, split_scale

_PARTS = ("quantity", "sex", "year", "age", "duration")
_COUNT_WORDS = {"number", "nombre", "numero", "anzahl", "aantal", "antal", "units"}
_FILLERS = {*_COUNT_WORDS, "of", "no", "n", "de", "di", "der"}


class Heading(NamedTuple):
    """What a column's heading says: the key it holds, or what its values are."""

    key: str | None = None
    quantity: str | None = None
    sex: str | None = None
    year: YearSpan | None = None
    age: Age | None = None
    scale: float | None = None
    group: str | None = None  # words that we do not know, such as a region above its columns
    duration: int | None = None  # the year since selection, from 1

    @property
    def holds_values(self) -> bool:
        """Whether the column holds numbers of some quantity, sex, year or age."""
        return any(part is not None for part in (self.quantity, self.sex, self.year, self.age))

    def part(self, name: str) -> object:
        """Its quantity, sex, year, age or duration, by that name. None for any other name."""
        return self[self._fields.index(name)] if name in _PARTS else None


@lru_cache(maxsize=4096)
def parse_heading(label: str) -> Heading:
    """What a heading says, if every word of it is known."""
    if len(label) > 120:
        return Heading()
    if year := parse_period(label):
        return Heading(year=year)
    # A name may come with a code, as in "SEX: Sex", "sex_id" and "geo\time".
    code = match[1] if (match := re.match(r"([A-Za-z][\w-]*): ?\S", label)) else label
    name = compact(re.sub(r"[\\/].*", "", code))
    if key := KEYS.get(name) or KEYS.get(re.sub(r"(?<=\w{3})(labels?|codes?|name|id)$", "", name)):
        return Heading(key=key)
    if age := parse_age(code):
        return Heading(age=age)
    if re.fullmatch(r"n?L(_?x|\(x\))?", label):
        return Heading(quantity="Lx")
    if len(label) > 4 and (sex := sex_of(label)):
        return Heading(sex=sex)
    years = [year for run in re.findall(r"\d{4}[-–]\d{4}", label) if (year := parse_period(run))]
    text = re.sub(r"\d{4}[-–]\d{4}", " ", label) if years else label
    text, scale = split_scale(plain(text))
    if times := re.fullmatch(r"(1 ?000|100 ?000) ?(n?[qm] ?[xy]\b.*)", text):  # actuaries write 1000qx
        text, scale = times[2], float(times[1].replace(" ", ""))
    words = re.sub(r"(?<=[a-z])(?=\d{4}\b)", " ", text).replace("both sexes", "both").split()
    years += [year for word in words if (year := parse_period(word))]
    rest = [word for word in words if not parse_period(word) and word not in SEXES]
    sexes = [SEXES[word] for word in words if word in SEXES]
    if len(rest) > 1 and rest[-1] in ("f", "m"):
        sexes.append("female" if rest.pop() == "f" else "male")
    while len(rest) > 1 and rest[0] in _FILLERS and "".join(rest) not in QUANTITIES:
        rest.pop(0)
    if len(rest) > 1 and rest[-1] in _COUNT_WORDS:  # as in "Deaths (number)"
        rest.pop()
    name = "".join(rest)
    if len(years) == 1 and KEYS.get(name) == "year" and len(name) > 1:  # as in "Year 2019"
        name = ""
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
_WORDY = ("m", "q", "lx", "dx", "Lx", "ex", "january", "december")
_PHRASES = {phrase: own for phrase, own in QUANTITIES.items() if len(phrase) >= 10 and own in _WORDY}


_LAST_SYMBOL = re.compile(r"(?<![A-Za-z])(n?[qQmlLdep] ?(?:\(x(?:, ?n)?\)|x))[)\]]?$")


@lru_cache(maxsize=4096)
def guess_heading(label: str) -> Heading:
    """What a wordy heading, such as 'Age at death' or 'Probability of dying before x+1', probably says."""
    words = plain(label[:200]).split()
    if symbol := re.fullmatch(r"(?:1|5|10) ?([qmd]) ?x", " ".join(words)):  # nqx, with its n written out
        return parse_heading(f"n{symbol[1]}x")
    if len(words) < 2 or mentions("uncertainty", label[:200]):
        return Heading()
    sexes = {SEXES[word] for word in words if word in SEXES} - {"total"}
    quantity = next((own for phrase, own in _PHRASES.items() if "".join(words).startswith(phrase)), None)
    if symbol := _LAST_SYMBOL.search(label):
        # Offices differ in their symbols: to some, px is a population and Lx survivors. Words are surer.
        in_words = parse_heading(label[: symbol.start()]).quantity
        of_symbol = parse_heading(symbol[1].replace(" ", "")).quantity
        quantity = in_words if in_words in ("exposure", "population", "lx") else of_symbol
    elif symbol := re.match(r"(n?[qmM]x|n?[lLde]x) ?[-–:] ", label):
        quantity = parse_heading(symbol[1]).quantity
    elif "__" in label:  # a code, a name and a unit, as in Destatis's flat files
        quantity = parse_heading(label.split("__")[1]).quantity
    if quantity and len(sexes) < 2 and len(years_in(label)) < 2:
        scale = split_scale(" ".join(words))[1]
        return Heading(None, quantity, next(iter(sexes), None), year_in(label), None, scale)
    keys = [KEYS.get(word) for word in words[:2] if len(word) > 2 and not word.startswith("period")]
    if "age" in keys:
        return Heading(key="age")
    if KEYS.get(words[0]) == "sex" and len(re.findall(r"\b\d\b", label)) >= 2:  # it explains its codes
        return Heading(key="sex")
    return Heading(key="year") if "year" in keys and not mentions("of_an_event", label[:200]) else Heading()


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


def parse_measure(label: str) -> Heading:
    """What a label in a column of measures says, such as 'DEATHRATE' or 'Probability of dying (qx)'."""
    heading = parse_heading(label)
    return heading if heading.quantity else guess_heading(label)


@lru_cache(maxsize=4096)
def list_role(kind: str, label: str) -> str | None:
    """The role that a heading stands for in a list of members, spells, regions, maturities or ages."""
    words = plain(re.sub(r"\(.*\)|\[.*\]|%|\b(?:EUR|GBP|USD|CHF)\b", " ", label[:120]))
    words = re.sub(r"\b(spouse|partner|survivor|dependant|dependent|widow)( ?s)?\b", "spouse", words)
    key = parse_heading(label).key if words != "x" else None
    if kind == "standard" and not mentions("upper_bound", label):  # it has no other age to mistake for it
        key = parse_heading(label).key or guess_heading(label).key
    shared = {"age", "sex", "region" if kind == "groups" else None} & set(LIST_ROLES[kind].values())
    role = LIST_ROLES[kind].get(compact(label[:120])) or LIST_ROLES[kind].get(words.replace(" ", ""))
    return role or (key if key in shared else None)
