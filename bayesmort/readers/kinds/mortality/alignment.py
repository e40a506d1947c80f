"""Bring the quantities of a data set to the same ages and years, and lay each on that grid."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.data.selection import Selection, Span, listing, within
from bayesmort.errors import DataError
from bayesmort.readers.kinds.mortality.cells import Group, ReadCells, age_groups, name_group
from bayesmort.readers.questions import Cure, Question
from bayesmort.readers.spelling.vocabulary import COUNTS, STOCKS

# A table of counts that ends here or later has lost next to nobody by not being open.
_AS_GOOD_AS_OPEN = 105


def cut(cells: ReadCells, ages: Span, years: Span, source: str) -> None:
    """Keep the cells that these ages and years need."""
    frame = cells.frame
    if years and cells.quantity in ("january", "december"):
        years = (years[0], years[1] + 1) if cells.quantity == "january" else (years[0] - 1, years[1])
    if ages or years:
        has_age = within(frame["age"].to_numpy(), ages, "ages", source)
        cells.frame = frame[has_age & within(frame["year"].to_numpy(), years, "years", source, cells.step)]
    if cells.frame.empty:
        raise DataError(f"{source} has no cell at these ages in these years. Widen --ages or --years.")


def merge_empty_ages(cells: ReadCells, labels: Sequence[str], remarks: list[str]) -> None:
    """Where an empty cell is counted in the age before it, sum to the groups that every year has."""
    cells.settle(labels)
    frame, owners = cells.frame, ["population", "year"]
    has_values = frame.groupby(owners)["value"].transform("count") > 0
    is_filled = frame["value"].notna()[has_values].groupby(frame["age"]).all()
    if not (lowers := is_filled.index[is_filled].to_numpy()).size:
        return
    position = np.maximum(np.searchsorted(lowers, frame["age"], side="right") - 1, 0)
    widths = np.diff(lowers, append=np.inf)[position]
    values = frame["value"].fillna(0).where(has_values)
    cells.frame = frame.assign(age=lowers[position], width=widths, value=values)
    cells.add_up([*owners, "age"])
    cells.last_age = int(lowers[-1])
    if frame["value"][~frame["age"].isin(lowers)].notna().any():
        remarks.append(f"Summed the {cells.description} to the age groups that every year has.")


def pool_to_common_ages(
    quantities: Sequence[ReadCells], labels: Sequence[str], asked: Span, remarks: list[str]
) -> None:
    """Where one file has finer ages than another, sum its counts to the groups that they share."""
    if len(quantities) < 2:
        return
    sides = [age_groups(cells.frame) for cells in quantities]
    low, high = asked or (0, np.inf)
    if len({tuple(group for group in side if low <= group[0] <= high) for side in sides}) == 1:
        return
    if any(sum(below) != above[0] for side in sides for below, above in pairwise(side)):
        return
    ends = [sum(side[-1]) for side in sides]
    if max(ends) == np.inf:
        ends = [np.inf if end >= _AS_GOOD_AS_OPEN else end for end in ends]
    edges = [{lower for lower, _ in side} | {end} for side, end in zip(sides, ends, strict=True)]
    shared = np.array(sorted(set.intersection(*edges)))
    if len(shared) < 3 or len(shared) < min(map(len, edges)) / 2:
        return
    groups = [(int(lower), float(upper - lower)) for lower, upper in pairwise(shared)]
    finer = [
        (cells, side)
        for cells, side in zip(quantities, sides, strict=True)
        if [group for group in side if shared[0] <= group[0] < shared[-1]] != groups
    ]
    if any(cells.quantity not in COUNTS for cells, _ in finer):
        return
    for cells, side in finer:
        cells.settle(labels)  # or a duplicate would pass for a part
        frame = cells.frame.copy()
        inside = frame["age"].between(shared[0], shared[-1], inclusive="left")
        position = np.searchsorted(shared, frame.loc[inside, "age"], side="right") - 1
        members = np.diff(np.searchsorted([lower for lower, _ in side], shared))
        frame.loc[inside, "age"] = shared[position].astype(int)
        frame.loc[inside, "width"] = np.diff(shared)[position].astype(float)
        by = ["population", "age", "year", "before", "part"]
        complete = pd.Series(True, frame.index)
        complete[inside] = frame[inside].groupby(by)["age"].transform("size") == members[position]
        cells.frame, cells.last_age = frame, int(frame["age"].max())
        cells.add_up(by, complete)
        pooled = listing((name_group(group) for group in groups if group not in side), 4)
        remarks.append(f"Summed the {cells.description} to the ages {pooled}, to match the other file.")


def common_ages(quantities: Sequence[ReadCells], asked: Selection) -> list[Group]:
    """The age groups, which all the quantities must share, with any gaps between them filled."""
    first, groups = quantities[0], age_groups(quantities[0].frame)
    for cells in quantities[1:]:
        others = age_groups(cells.frame)
        if odd := sorted(set(groups) ^ set(others)):
            sides = [
                f"only the {side.description} have {listing(map(name_group, sorted(set(odd) & set(own))), 4)}"
                for side, own in ((first, groups), (cells, others))
                if set(odd) & set(own)
            ]
            shared = [lower for lower, _ in set(groups) & set(others)]
            span = (min(shared, default=1), max(shared, default=0))
            raise _mismatch(f"The ages differ: {'; '.join(sides)}.", asked, "ages", span)
    gaps: list[Group] = []
    for below, above in pairwise(groups):
        end = sum(below)
        if end > above[0]:
            pair = f"{name_group(below)} and {name_group(above)}"
            cause = f"The ages {pair} overlap in the {first.description}."
            advice = "Select populations and years with the same age groups"
            raise _mismatch(cause, asked, "ages", (groups[0][0], below[0] - 1), advice)
        if end < above[0]:
            step = 1 if below[1] == 1 and above[1] in (1, np.inf) else above[0] - int(end)
            gaps += [(lower, step) for lower in range(int(end), above[0], step)]
    return sorted(groups + gaps)


def common_years(
    quantities: Sequence[ReadCells], labels: Sequence[str], asked: Selection
) -> tuple[Integers, int]:
    """The first year of each period, and the periods' length: the longest that any quantity has."""
    first = max(quantities, key=lambda cells: cells.step)
    spans = {cells: cells.frame.groupby("population")["year"].agg(["min", "max"]) for cells in quantities}
    for cells, span in spans.items():
        if absent := [label for row, label in enumerate(labels) if row not in span.index]:
            cause = f"The {cells.description} have no cell for {listing(absent, 6)} at these ages and years."
            raise DataError(f"{cause} Widen the selection, or leave them out with --region.")
    for cells, span in spans.items():
        if cells.step != first.step and (cells.step > 1 or cells.quantity not in COUNTS):
            cause = f"The {first.description} are for periods of {first.step} years, and the"
            raise DataError(f"{cause} {cells.description} for periods of {cells.step}. Use matching files.")
        # Counts on one day need not end with the deaths; the years that they do not reach are masked.
        if cells.step != first.step or cells.quantity in ("january", "december"):
            continue
        if (differs := (span != spans[first]).any(axis=1)).any():
            row = differs.idxmax()
            (a, b), (c, d) = (own.loc[row] + [0, first.step - 1] for own in (spans[first], span))
            low = max(own["min"].max() for own in spans.values())
            high = min(own["max"].min() for own in spans.values()) + first.step - 1
            covered = f"the {first.description} cover {a}-{b}, and the {cells.description} {c}-{d}"
            raise _mismatch(f"The years differ for {labels[row]}: {covered}.", asked, "years", (low, high))
    return np.arange(spans[first]["min"].min(), spans[first]["max"].max() + 1, first.step), first.step


def _mismatch(
    cause: str, asked: Selection, axis: str, span: tuple[int, int], advice: str = "Use matching files"
) -> Question:
    """A refusal that offers to select a span of ages or years, unless that is empty."""
    first, last = span = (int(span[0]), int(span[1]))
    selection = replace(asked, ages=span) if axis == "ages" else replace(asked, years=span)
    cures = [Cure(f"--{axis} {first}-{last}", {"selection": selection})] if first <= last else []
    return Question(cause, f"{advice}.", (), cures, f"{advice}, or select")


def lay_out(
    cells: ReadCells, populations: int, ages: Integers, years: Integers, step: int, along_cohorts: bool
) -> Floats:
    """The cells as a (population, age, year) array, with counts of people turned into person-years.

    With `along_cohorts`, an age is that reached in the year, so people are a year younger at its start.
    """

    def array(first: int, count: int, stride: int, rows: Flags | slice = slice(None)) -> Floats:
        part = cells.frame.loc[rows]
        column = (part["year"].to_numpy() - first) // stride
        inside = (column >= 0) & (column < count) & np.isin(part["age"], ages)
        population, age, value = (part[name].to_numpy()[inside] for name in ("population", "age", "value"))
        laid = np.full((populations, len(ages), count), np.nan)
        laid[population, np.searchsorted(ages, age), column[inside]] = value
        return laid

    on_a_day = cells.quantity in ("january", "december")
    if cells.step == step and not (on_a_day and step == 1):
        return array(years[0], len(years), step) * (step if on_a_day else 1)
    count, first = len(years) * step, years[0] - (cells.quantity == "december")
    before = cells.frame["before"].to_numpy()
    points = array(first, count + 1, 1, ~before if on_a_day else slice(None))
    if cells.quantity in STOCKS and step > 1 and np.isnan(points[..., 1:step]).all():
        # Counted once a period, at its start and end, as in the UN's tables.
        return step * (points[..., :-1:step] + points[..., step::step]) / 2
    annual = points[..., :-1]
    if on_a_day:
        end = array(first + 1, count, 1, before)
        end = np.where(np.isnan(end), points[..., 1:], end)
        annual = ((_a_year_older(annual, end, cells) if along_cohorts else annual) + end) / 2
    return annual.reshape(populations, len(ages), -1, step).sum(axis=-1)


def _a_year_older(start: Floats, end: Floats, cells: ReadCells) -> Floats:
    """Those who will reach each age in the year. The year's newborn count as there from its start."""
    older = np.concatenate([np.full_like(start[:, :1], np.nan), start[:, :-1]], axis=1)
    if cells.frame["age"].min() == 0:
        older[:, 0] = end[:, 0]
    if np.isinf(cells.frame["width"]).any():
        older[:, -1] += start[:, -1]
    return older


def to_completed_ages(cells: ReadCells) -> None:
    """Person-years by year of birth become person-years by age last birthday.

    Those who reach age x in a year live half of it at x - 1, except the newborn. The cohort that enters
    an open group is not given apart from it, and is taken to shrink as the one before it did.
    """
    frame = cells.frame
    by_age = frame.pivot(index=["population", "year"], columns="age", values="value")
    by_age = by_age.reindex(columns=range(by_age.columns[0], by_age.columns[-1] + 1))
    reached = by_age.to_numpy()
    entering = np.concatenate([reached[:, 1:], np.zeros((len(reached), 1))], axis=1)
    leaving = reached.copy()
    if by_age.columns[0] == 0:
        leaving[:, 0] = 0
    shrinks = np.divide(reached[:, -2], reached[:, -3], out=np.zeros(len(reached)), where=reached[:, -3] > 0)
    if np.isinf(frame["width"]).any():
        entering[:, -2] = leaving[:, -1] = np.minimum(reached[:, -2] * shrinks.clip(max=1), reached[:, -1])
    else:
        entering[:, -1] = reached[:, -1] * shrinks.clip(max=1)
    completed = reached + (entering - leaving) / 2
    rows = by_age.index.get_indexer(pd.MultiIndex.from_frame(frame[["population", "year"]]))
    cells.frame = frame.assign(value=completed[rows, frame["age"] - by_age.columns[0]])
