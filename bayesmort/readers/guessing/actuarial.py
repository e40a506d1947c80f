"""Find the rates of a base table or an improvement scale, whose headings are often only their names."""

import re
from dataclasses import replace

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.readers.checks import levels
from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.spelling.headings import Heading, parse_heading
from bayesmort.readers.spelling.labels import parse_age
from bayesmort.readers.spelling.numbers import parse_numbers
from bayesmort.readers.spelling.vocabulary import sex_in

_CENTRAL = re.compile(r"(?i)central|\bn?m(_?x|\(x\))?\b")
_LARGEST_IMPROVEMENT = 0.15


def find_rates(layout: Layout, kind: str) -> None:
    """Take every column for values that could be the rates wanted. Of several, the reading will ask."""
    sheet, keys, values = layout.sheet, layout.keys, layout.values
    if "age" not in keys and not layout.has("age"):
        aged = [at for at in layout.others() if sum(map(bool, map(parse_age, layout.labels(at)[:5]))) >= 2]
        keys |= {"age": aged[0]} if aged and not layout.hints.first_age else {}
    is_matrix = len({heading.year for heading in values.values()}) > 2 or any(
        h.duration for h in values.values()
    )
    if "age" not in keys or "measure" in keys or is_matrix or (kind == "base-table" and _has_counts(layout)):
        return
    wanted = "q" if kind == "base-table" else "improvement"
    for at, heading in values.items():
        # In an actuary's table, a rate of mortality is a probability.
        if heading.quantity == "m" and at not in layout.said and not _CENTRAL.search(sheet.tiers[0][at]):
            values[at] = heading._replace(quantity="q")
    is_headed = any(heading.quantity == wanted for heading in values.values())
    has_y = any(_letter(sheet.tiers[0][at]) == "y" for at in layout.own)
    for at in [at for at in (*values, *layout.others()) if at > keys["age"] or at in values]:
        label = sheet.tiers[0][at]
        heading = values.get(at) or parse_heading(label)._replace(age=None)
        sex = (
            heading.sex
            or sex_in(sheet.header[at])
            or (has_y and {"x": "male", "y": "female"}.get(_letter(label)))
        )
        heading = heading._replace(sex=sex or None, group=None)
        is_open = heading.quantity in (None, "value") and not heading.key and at not in layout.said
        is_rival = not is_headed or bool(heading.sex) or label[:1].lower() == "q"
        if is_open and is_rival and _fits(layout, at, wanted):
            heading = heading._replace(quantity="value" if at in values and not is_headed else wanted)
        elif at not in values or (is_open and (is_headed or len(values) > 2)):
            values.pop(at, None)
            continue
        values[at] = heading
    _keep_the_named(layout, wanted)
    years = {heading.year for heading in values.values()}
    if None in years or len(years) == 1 or len(set(values.values())) < len(values):
        # A year in some headings dates the whole table, as one in its title does.
        year = (
            (years - {None}).pop()
            if len(years - {None}) == 1 and "year" not in keys and wanted == "q"
            else None
        )
        layout.hints = replace(layout.hints, year=layout.hints.year or (year and str(year)))
        layout.values = {at: heading._replace(year=None) for at, heading in values.items()}


def _has_counts(layout: Layout) -> bool:
    held = {heading.quantity for heading in layout.values.values()}
    return "deaths" in held and len(held) > 1 and not held & {"q", "lx"}


def _letter(label: str) -> str:
    """The x or y of qx, AAy or q_y^a: actuaries write y for a woman's age."""
    match = re.fullmatch(r"[A-Za-z]\w{0,5}?([xy])(?![a-z]).{0,8}", label)
    return (
        match[1]
        if match and (label[0] in "ql" or not label.islower() and not label.istitle() or label[1].isdigit())
        else ""
    )


def sample(layout: Layout, at: int) -> tuple[Floats, np.ndarray]:
    """A column's first numbers, with their ages."""
    body = layout.sheet.body.iloc[:300]
    ages = [parse_age(label) for label in body[layout.keys["age"]].tolist()]
    values = np.fmin(*(parse_numbers(body[at], mark)[0] for mark in ".,"))
    known = np.array([age is not None for age in ages], bool) & ~np.isnan(values)
    return values[known], np.array([age.lower if age else 0 for age in ages], int)[known]


def _fits(layout: Layout, at: int, wanted: str) -> bool:
    values, ages = sample(layout, at)
    if wanted == "improvement":
        return (
            values.size > 1
            and np.abs(values).max() <= _LARGEST_IMPROVEMENT
            and not levels.rises(values, ages)
        )
    return values.size > 1 and values.max() <= 1 and (np.ptp(ages) < 30 or levels.rises(values, ages))


def _keep_the_named(layout: Layout, wanted: str) -> None:
    """Beside a column that the user names, another is kept only if it alone is there for another sex."""
    named = {
        layout.values[at].sex for at, own in layout.said.items() if own.role == wanted and at in layout.values
    }
    rivals = {
        at: h for at, h in layout.values.items() if at not in layout.said and h.quantity in (wanted, "value")
    }
    # The named column may be in a table beside this one.
    named = named or ({None} if wanted in (layout.hints.prefer or ()) else set())
    sexes = [heading.sex for heading in rivals.values()]
    for at, heading in rivals.items() if named else ():
        if None in named or heading.sex in named | {None} or sexes.count(heading.sex) > 1:
            layout.reasons[at] = "another table"
            del layout.values[at]
        else:
            layout.values[at] = Heading(quantity=wanted, sex=heading.sex)
