"""The changes of the parameters that leave every rate as it is, and the rank that remains."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.design.design import Design
from bayesmort.models.factor import Factor


@dataclass(frozen=True, eq=False)
class Mixing:
    """Within each block of populations, the `second` index gains c times the `first`, and the `first` age
    function loses c times the `second`."""

    first: Factor
    second: Factor
    block: Integers


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A `curve` over birth years whose effect the `level` and the absorbers' `indices` can take up."""

    curve: Floats
    level: Floats
    indices: Floats


def period_factors(design: Design) -> list[Factor]:
    """The factors whose index runs over years."""
    return [factor for factor in design.factors if factor.axis == "year"]


def cohort_factor(design: Design) -> Factor | None:
    """The factor whose index runs over birth years."""
    return next((factor for factor in design.factors if factor.axis == "cohort"), None)


def mixings(design: Design) -> list[Mixing]:
    """Every way in which one period factor can be mixed into another."""
    return [
        Mixing(first, second, min(first.age_rows, second.index_rows, key=len).of)
        for first, second in permutations(period_factors(design), 2)
        if first.can_hold(second)
        and len(first.index_rows) <= len(second.index_rows)
        and len(second.age_rows) <= len(first.age_rows)
    ]


def absorbers(design: Design) -> list[Factor]:
    """The factors that can take up a polynomial of one population's cohort effect."""
    return [
        f for f in period_factors(design) if f.fixed is not None and len(f.index_rows) == len(design.used)
    ]


def cohort_polynomials(design: Design) -> list[Polynomial]:
    """Each power of the birth year that other terms absorb."""
    cohort, found = cohort_factor(design), []
    if cohort is None or cohort.fixed is None:
        return []
    frame, centre, span = design.frame, cohort.times.mean(), len(cohort.times)
    youngest = frame.cells().youngest_cohorts
    every = np.arange(youngest.min() - frame.cohort_shares.shape[1], youngest.max() + 1)
    functions = np.array([factor.fixed for factor in absorbers(design)]).reshape(-1, len(frame.ages)).T
    for degree in range(4):
        power = frame.cells().of_cohorts(
            ((every - centre) / span) ** degree, every[0], None, frame.cohort_shares
        )
        target = cohort.fixed[:, None] * power
        level = target.mean(axis=1) * (design.level is not None)
        indices = np.linalg.pinv(functions) @ (target - level[:, None])
        if not np.allclose(level[:, None] + functions @ indices, target, rtol=0, atol=1e-9):
            break
        found.append(Polynomial(((cohort.times - centre) / span) ** degree, level, indices))
    return found


def rank(design: Design) -> int:
    """The rank of the predictor: the parameters that meet a cell, less the invariances."""
    population, age, time = np.nonzero(design.used)
    positions = {"age": age, "year": time, "cohort": design.frame.cells().youngest_cohorts[age, time]}
    fixed = {factor.index_name: factor.fixed for factor in design.factors if factor.fixed is not None}
    count = 0
    for name, slot in design.slots.items():
        if slot.basis is not None:
            count += len(slot.rows) * slot.basis.shape[1]
            continue
        if set(slot.coords) - set(positions):  # any element of other axes may act on any cell
            count += int(np.prod(slot.shape))
            continue
        meets = fixed[name][age] != 0 if name in fixed else slice(None)
        axes = [slot.rows.of[population], *(positions[dim] - positions[dim].min() for dim in slot.coords)]
        count += len(np.unique(np.ravel_multi_index(axes, [axis.max() + 1 for axis in axes])[meets]))
    for factor in design.factors:
        if factor.fixed is None:
            count -= factor.scale_block.max() + 1
        if design.level and (factor.axis == "year" or factor.fixed is None):
            count -= len(factor.index_rows)
    count -= len(cohort_polynomials(design)) * len(design.used)
    return int(count - sum(mixing.block.max() + 1 for mixing in mixings(design)))
