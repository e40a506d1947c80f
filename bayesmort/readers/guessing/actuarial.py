"""Find the rates of a base table or an improvement scale, whose headings are often only their names."""

import re
from dataclasses import replace

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.words import plain
from bayesmort.readers.checks import levels
from bayesmort.readers.checks.actuarial import LARGEST_IMPROVEMENT
from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.guessing.shifts import gap_to_ages
from bayesmort.readers.spelling.headings import Heading, parse_heading
from bayesmort.readers.spelling.labels import parse_age, parse_period
from bayesmort.readers.spelling.vocabulary import is_rate_scale, sex_in, split_scale

_CENTRAL = re.compile(r"(?i)central|\bn?m(_?x|\(x\))?\b")
_FORCE = re.compile(r"(?i)^(mu|[μµ])(_?x|\b)|force of mortality")  # which is near q, but is not q
_SELECT = re.compile(r"[ql][ _(]*\[[xy]")  # as in q[x]+1
_RADIXES = [10**power for power in range(3, 9)]


def find_rates(layout: Layout, kind: str, scale: float | None) -> None:
    """Take every column for values that could be the rates wanted. Of several, the reading will ask.

    `scale` is what the user or the title says that the rates are per.
    """
    _find_ages(layout)
    if "age" not in layout.keys or "measure" in layout.keys or _is_matrix(layout):
        return
    if kind == "base-table" and _has_counts(layout):
        return
    wanted = "q" if kind == "base-table" else "improvement"
    for at, heading in layout.values.items():
        # In an actuary's table, a rate of mortality is a probability.
        if heading.quantity == "m" and at not in layout.said and not _CENTRAL.search(layout.label(at)):
            layout.values[at] = heading._replace(quantity="q")
        elif heading.quantity == "deaths" and at not in layout.said and "dx" in layout.label(at):
            layout.values[at] = heading._replace(quantity="dx")
    _set_select_rates_aside(layout)
    _take_what_fits(layout, wanted, scale)
    _keep_the_named(layout, wanted)
    _date_the_table(layout, wanted)
    if wanted == "q":
        _find_years_of_birth(layout)


def _find_ages(layout: Layout) -> None:
    """Without a heading for them, the ages are in the first column that starts as ages do."""
    if layout.has("age") or layout.hints.first_age:
        return
    for at in layout.others():
        ages = [label for label in layout.labels(at)[:5] if parse_age(label)]
        if len(ages) >= 2:
            layout.keys["age"] = at
            return


def _is_matrix(layout: Layout) -> bool:
    """Whether there is a column for each year, or for each duration."""
    headings = layout.values.values()
    return len({heading.year for heading in headings}) > 2 or any(heading.duration for heading in headings)


def _has_counts(layout: Layout) -> bool:
    held = {heading.quantity for heading in layout.values.values()}
    return "deaths" in held and len(held) > 1 and not held & {"q", "lx"}


def _set_select_rates_aside(layout: Layout) -> None:
    """Beside q(x+1), the brackets of q[x] mark an age at selection. Alone, they may be a programmer's."""
    select = [at for at in layout.own if _SELECT.match(layout.label(at)) and at not in layout.said]
    if not select or not any(re.match(r"[ql].*[xy]\]? ?\+ ?\d", layout.label(at)) for at in layout.own):
        return
    for at in select:
        layout.ignore(at, "select rates")
    layout.remarks.append(f"{layout.sheet.grid.place}: left out the select rates, such as q[x].")


def _take_what_fits(layout: Layout, wanted: str, scale: float | None) -> None:
    """Judge by their numbers the columns whose headings name no quantity."""
    values = layout.values
    is_headed = any(heading.quantity == wanted for heading in values.values())
    first_ages = min([layout.keys["age"], *(at for at in layout.own if layout.headings[at].key == "age")])
    unnamed: dict[int, Heading] = {}
    for at in [*values, *(at for at in layout.others() if at > first_ages)]:
        heading = _with_sex(layout, at)
        if at in values:
            values[at] = heading
        if heading.quantity in (None, "value") and not heading.key and at not in layout.said:
            unnamed[at] = heading

    fitting: dict[int, Heading] = {}
    for at, heading in unnamed.items():
        label = layout.label(at)
        if is_headed and not heading.sex and label[:1].lower() != "q":
            continue
        # A second column of ages would pass for rates per 1,000.
        if _FORCE.search(label) or gap_to_ages(layout, at) is not None:
            continue
        own_scale = split_scale(plain(label))[1] if is_rate_scale(plain(label)) else heading.scale
        numbers, ages = layout.numbers_by_age(at)
        if _fits(numbers / (own_scale or scale or 1), ages, wanted):
            # Where the heading gave only a sex, the title may yet name the quantity.
            quantity = "value" if at in values and not is_headed else wanted
            fitting[at] = heading._replace(quantity=quantity, scale=own_scale)
    if wanted == "q" and not fitting and not values:
        survivors = [at for at in unnamed if _are_survivors(*layout.numbers_by_age(at))]
        fitting = {at: unnamed[at]._replace(quantity="value") for at in survivors}

    # A sex's only column stays even if it does not fit, so that the check can say what is wrong with it.
    served = {heading.sex for heading in fitting.values()}
    for at, heading in unnamed.items():
        if at not in fitting and (is_headed or heading.sex in served or (served and not heading.sex)):
            values.pop(at, None)
    for at in (at for at in values if fitting and layout.label(at) == "M" and at not in layout.said):
        if wanted == "q":  # beside other names of tables, M is one too
            values[at] = values[at]._replace(quantity=wanted)
    values.update(fitting)


def _with_sex(layout: Layout, at: int) -> Heading:
    """A column's heading, with any sex that its words or its symbol give."""
    heading = layout.values.get(at) or parse_heading(layout.label(at))._replace(age=None)
    sex = heading.sex or sex_in(layout.sheet.header[at]) or sex_in(layout.spelled[at])
    if not sex and any(_age_letter(layout.label(other)) == "y" for other in layout.own):
        sex = {"x": "male", "y": "female"}.get(_age_letter(layout.label(at)))
    return heading._replace(sex=sex, group=None)


def _age_letter(label: str) -> str:
    """The x or y of qx, AAy or q_y^a: actuaries write y for a woman's age."""
    match = re.fullmatch(r"[A-Za-z]\w{0,5}?([xy])(?![a-z]).{0,8}", label)
    if not match:
        return ""
    is_word = (label.islower() or label.istitle()) and not label[1].isdigit()  # such as "Policy"
    return match[1] if label[0] in "ql" or not is_word else ""


def _fits(numbers: Floats, ages: Integers, wanted: str) -> bool:
    if numbers.size < 2:
        return False
    if wanted == "improvement":
        return np.abs(numbers).max() <= LARGEST_IMPROVEMENT and not levels.rises(numbers, ages)
    return bool(numbers.max() <= 1 and (np.ptp(ages) < 30 or levels.rises(numbers, ages)))


def _are_survivors(numbers: Floats, ages: Integers) -> bool:
    """Annuities and life expectancies fall with age too, but they do not start from a round number."""
    return levels.look_like_survivors(numbers, ages) and numbers[0] in _RADIXES


def _keep_the_named(layout: Layout, wanted: str) -> None:
    """Beside a column that the user names, another is kept only if it alone is there for another sex."""
    named_sexes = set()
    rivals = {}
    for at, heading in layout.values.items():
        if at in layout.said and layout.said[at].role == wanted:
            named_sexes.add(heading.sex)
        elif at not in layout.said and heading.quantity in (wanted, "value"):
            rivals[at] = heading
    if not named_sexes and wanted in (layout.hints.prefer or ()):
        named_sexes = {None}  # the named column is in a table beside this one
    if not named_sexes:
        return
    sexes = [heading.sex for heading in rivals.values()]
    for at, heading in rivals.items():
        if None in named_sexes or heading.sex in {None, *named_sexes} or sexes.count(heading.sex) > 1:
            layout.ignore(at, "another table")
        else:
            layout.values[at] = Heading(quantity=wanted, sex=heading.sex, scale=heading.scale)


def _date_the_table(layout: Layout, wanted: str) -> None:
    """Unless years tell the columns apart, a year in a heading dates the whole table, as a title's does."""
    headings = list(layout.values.values())
    years = {heading.year for heading in headings if heading.year}
    are_all_dated = all(heading.year for heading in headings)
    if are_all_dated and len(years) > 1 and len(set(headings)) == len(headings):
        return
    if len(years) == 1 and wanted == "q" and "year" not in layout.keys and not layout.hints.year:
        layout.hints = replace(layout.hints, year=str(years.pop()))
    layout.values = {at: heading._replace(year=None) for at, heading in layout.values.items()}


def _find_years_of_birth(layout: Layout) -> None:
    """Counts by year of birth are parts of a sum, but rates by year of birth are a table for each."""
    at = layout.keys.get("cohort")
    if at is None or at in layout.said or layout.has("year") or layout.hints.year:
        return
    if all(map(parse_period, layout.labels(at))):
        layout.keys["year"] = layout.keys.pop("cohort")
        layout.hints = replace(layout.hints, year_of_birth=True)
