"""Find the columns that are for other ages than their row's: q(x+2), or those after a second age."""

import re

import numpy as np

from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.questions import Question
from bayesmort.readers.spelling.vocabulary import sex_in

_YEARS_ON = re.compile(r"(?:[ql][ _(]*)?[xy] ?\+ ?(\d{1,2})\)?")
_WIDEST_GAP = 50  # years


def find_shifts(layout: Layout, kind: str) -> None:
    """Fill in the layout's `shifts`, or ask which of two columns of ages is meant."""
    if "age" not in layout.keys or not layout.values:
        return
    ages_at, values = layout.keys["age"], layout.values
    is_actuarial = kind != "mortality"
    if is_actuarial and not _YEARS_ON.fullmatch(layout.label(ages_at)):
        matches = {at: _YEARS_ON.fullmatch(layout.label(at)) for at in values}
        layout.shifts = {at: int(match[1]) for at, match in matches.items() if match}
    for at in layout.others():
        before = {heading.quantity for other, heading in values.items() if other < at}
        after = {heading.quantity for other, heading in values.items() if other > at}
        starts_a_table = ages_at < at and bool(before & after)
        # Before the values, a second column of ages gives the ends of the groups, or the other sex's ages.
        is_apart = max(at, ages_at) > min(values) or sex_in(layout.sheet.header[at]) is not None
        is_rival = is_actuarial and is_apart and ages_at not in layout.said
        gap = gap_to_ages(layout, at) if starts_a_table or is_rival else None
        if not gap or gap in layout.shifts.values():
            continue
        if starts_a_table:
            layout.shifts.update({later: gap for later in values if later > at})
        else:
            one, other = layout.sheet.name(ages_at), layout.sheet.name(at)
            cause = f"{layout.sheet.grid.place}: the rates may be for the ages in {one!r} or in {other!r}."
            settings = [("columns", one), ("columns", other)]
            layout.questions.append(Question(cause, "Choose with --column age=HEADER.", settings))


def gap_to_ages(layout: Layout, at: int) -> int | None:
    """The years by which a column exceeds the ages, if that is the same on every row."""
    numbers, ages = layout.numbers_by_age(at)
    gaps = np.unique(numbers - ages)
    if len(set(ages)) > 5 and len(gaps) == 1 and gaps[0].is_integer() and abs(gaps[0]) <= _WIDEST_GAP:
        return int(gaps[0])
    return None
