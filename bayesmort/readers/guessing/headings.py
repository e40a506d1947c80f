"""What each column's heading says, read with its neighbours and with the rows of the header above it."""

import re
from collections import defaultdict
from collections.abc import Mapping

from bayesmort.data.words import compact
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.spelling.headings import Heading, guess_heading, heading_with_age, parse_heading
from bayesmort.readers.spelling.labels import year_in
from bayesmort.readers.spelling.vocabulary import EXPOSURES, sex_in, sexes_in

_PARTS = ("quantity", "sex", "year", "age")
_NOTHING = Heading()
_SEX_PAIRS = ("mf", "hf", "mw", "mv", "mk", "hm")  # the letters for men and for women
_LETTERED = re.compile(
    r"(?:(?P<before>\d{4})[ _.-]*|(?P<stem>.{2,60}?)[ _.(-]+)?"
    r"(?P<letter>[A-Za-z])[).]?[ _.-]*(?P<after>\d{4})?"
)


def read_headings(sheet: Sheet, named: Mapping[int, Heading], labels: Mapping[str, str]) -> list[Heading]:
    """A heading for each column. What is `named`, and what the `labels` mean, outranks what the file says."""
    tiers = [_read_tier(tier, labels, upper=level > 0) for level, tier in enumerate(sheet.tiers)]
    gives = [_parts_given(tier) for tier in tiers]
    years = {at: year_in(sheet.header[at]) for at in named if at < len(sheet.header)}
    if len(set(years.values()) - {None}) < 3:  # fewer may be part of the tables' names
        years = {}
    headings = []
    for column in range(len(sheet.header)):
        texts, own = [tier[column] for tier in sheet.tiers], [tier[column] for tier in tiers]
        if column not in named:
            headings.append(_merge(own, texts, gives))
        elif named[column].holds_values and not named[column].age:
            # The header may still add a sex, a year or a scale to the role that was named.
            own = [named[column], *(heading._replace(key=None) for heading in own)]
            stated = _merge(own, ["", *texts], [set()] * len(own))
            sex = stated.sex or sex_in(sheet.header[column])
            headings.append(stated._replace(sex=sex, year=stated.year or years.get(column)))
        else:
            headings.append(named[column])
    headings = _in_context(sheet, headings, keep=set(named))
    # A named column takes the place of any other with its meaning.
    meanings = [heading._replace(scale=None, group=None) for heading in headings]
    taken = {meaning for at, meaning in enumerate(meanings) if at in named}
    return [_NOTHING if at not in named and meanings[at] in taken else own for at, own in enumerate(headings)]


def _parts_given(tier: list[Heading]) -> set[str]:
    return {part for part in _PARTS if any(heading.part(part) not in (None, "value") for heading in tier)}


def with_sexes_spelled(labels: list[str], upper: bool = False) -> list[str]:
    """The labels, with words for the letters by which a pair such as "qx M" and "qx W" names the sexes."""
    matches = [_LETTERED.fullmatch(label) for label in labels]
    letters: dict[str, list[str]] = defaultdict(list)
    for match in filter(None, matches):
        letters[match["stem"] or ""].append(match["letter"].lower())
    spelled = list(labels)
    for at, match in ((at, match) for at, match in enumerate(matches) if match):
        stem, letter = match["stem"] or "", match["letter"].lower()
        pair = next((pair for pair in _SEX_PAIRS if set(pair) <= set(letters[stem])), "")
        sexes = dict(zip(pair, ("male", "female"), strict=False))
        # T alone may be the time, unless the years are elsewhere.
        if pair and (stem or upper or letters[stem].count("t") > 1 or "year" in map(compact, labels)):
            sexes["t"] = "total"
        if letter in sexes:
            spelled[at] = " ".join(filter(None, [stem, sexes[letter], match["before"], match["after"]]))
    return spelled


def _read_tier(labels: list[str], meanings: Mapping[str, str], upper: bool) -> list[Heading]:
    labels = [meanings.get(label, label) if parse_heading(label) == _NOTHING else label for label in labels]
    labels = with_sexes_spelled(labels, upper)
    headings = [parse_heading(label) for label in labels]
    if not any(heading.key == "age" for heading in headings):
        pairs = zip(labels, headings, strict=True)
        with_ages = [heading_with_age(label) if own == _NOTHING else own for label, own in pairs]
        if len({heading.age for heading in with_ages} - {None}) >= 5:
            headings = with_ages
    exact = {heading.quantity for heading in headings} | {heading.key for heading in headings}
    for column, label in enumerate(labels):
        if headings[column] != _NOTHING or not label:
            continue
        guess = guess_heading(label)
        if (guess.quantity or guess.key) not in exact | {None} and not (upper and guess.key):
            headings[column] = guess
        elif upper and (sexes := sexes_in(label)):
            headings[column] = Heading(sex=sexes.pop() if len(sexes) == 1 else "total", group=label)
    return headings


def _merge(own: list[Heading], labels: list[str], gives: list[set[str]]) -> Heading:
    """One heading from a column's labels, the lowest first. `gives` has what each row gives other columns."""
    if own[0].key:
        return own[0]
    unknown = [level for level, heading in enumerate(own) if heading == _NOTHING and labels[level]]
    # Beside "Males" and "Females", a label such as "Ratio" is some third thing.
    for level in unknown:
        if gives[level] and not any(lower.part(part) for lower in own[:level] for part in gives[level]):
            return _NOTHING
    # Each field is that of the lowest label that has it, but any quantity or sex outranks a vague one.
    merged = Heading._make(next(filter(None, said), None) for said in zip(*own, strict=True))
    quantities = [heading.quantity for heading in own if heading.quantity not in (None, "value")]
    sexes = [heading.sex for heading in own if heading.sex in ("female", "male")]
    words = [" ".join(labels[level].split()) for level in reversed(unknown) if not gives[level]]
    quantity, sex = next(iter(quantities), merged.quantity), next(iter(sexes), merged.sex)
    group = " ".join(filter(None, [merged.group, *words])) or None
    return merged._replace(key=None, quantity=quantity, sex=sex, group=group)


def _in_context(sheet: Sheet, headings: list[Heading], keep: set[int]) -> list[Heading]:
    """Settle the short names whose meaning depends on their neighbours."""
    symbols = [re.sub(r"[\s()_]", "", label) for label in sheet.tiers[0]]
    quantities = [heading.quantity for heading in headings]
    if "lx" not in quantities and "q" in quantities and "px" not in symbols:  # French tables call l(x) S(x)
        quantities = ["lx" if sheet.tiers[0][at] == "S(x)" else own for at, own in enumerate(quantities)]
    if "Lx" not in quantities and len(sheet.tiers) == 1 and quantities.count("lx") == 2:  # their case is lost
        first, second = (column for column, own in enumerate(quantities) if own == "lx")
        if headings[first] == headings[second] and quantities.count("q") < 2:
            quantities[second] = "Lx"
    held = set(quantities)
    renamed: dict[str | None, str | None] = {}
    if held - {None, "value"}:  # beside a named quantity, a column "Number" is not needed
        renamed["value"] = None
    if not held & set(EXPOSURES):
        if held & {"lx", "Lx"}:
            renamed["deaths"] = "dx"
        elif "deaths" in held and "q" not in held and "ex" in map(str.lower, symbols):
            renamed["ex"] = "exposure"
    # An actuary's table has the commutation functions D, N, C and M, which are neither deaths nor rates.
    has_commutation = "lx" in held and ("Nx" in symbols or "Cx" in symbols or {"dx", "Dx"} <= set(symbols))
    for column, heading in enumerate(headings):
        quantity = renamed.get(quantities[column], quantities[column])
        is_commutation = has_commutation and symbols[column] in ("Dx", "Mx")
        if column in keep:
            continue
        if is_commutation or (heading.quantity == "value" and not quantity):
            headings[column] = _NOTHING
        elif quantity != heading.quantity:
            headings[column] = _beside(headings, column, sheet)._replace(quantity=quantity)
    return headings


def _beside(headings: list[Heading], column: int, sheet: Sheet) -> Heading:
    """A column's heading or, if it had none, that of a neighbour under the same upper labels."""
    if headings[column] != _NOTHING:
        return headings[column]
    upper = [[tier[at] for tier in sheet.tiers[1:]] for at in range(len(headings))]
    alike = (own for at, own in enumerate(headings) if own.quantity and upper[at] == upper[column])
    return next(alike, _NOTHING)._replace(scale=None)
