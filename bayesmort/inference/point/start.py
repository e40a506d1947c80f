"""Starting values: each factor in turn, by least squares on the link scale."""

from collections.abc import Iterable

import numpy as np

from bayesmort.data.grid import Flags, Floats
from bayesmort.design.design import Design
from bayesmort.models.arrays import Draws
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Rows


def fill_gaps(values: Floats, known: Flags) -> Floats:
    """Interpolate along the last axis where values are not known."""
    filled = values.copy()
    for row in np.argwhere(known.any(axis=-1) & ~known.all(axis=-1)):
        at = np.flatnonzero(known[*row])
        filled[*row] = np.interp(np.arange(values.shape[-1]), at, values[*row][at])
    return filled


def starting_values(design: Design) -> Draws:
    """One draw of every parameter of the predictor."""
    values = {name: np.full((1, *slot.shape), slot.start) for name, slot in design.slots.items()}
    for factor in design.factors:
        if factor.fixed is None:
            values[factor.age_name] += 1
    rest, weight = _unexplained(design, values)
    for component in design.components:
        if profile := component.profile:
            level = _regression(rest, weight, np.ones(1), profile.rows, 2)
            values[profile.name] = fill_gaps(level, _pooled(design.used.sum(axis=2), profile.rows) > 0)[None]
    return with_factors(design, values, [factor for factor in design.factors if factor.axis == "year"])


def with_factors(design: Design, values: Draws, factors: Iterable[Factor]) -> Draws:
    """The values with these period factors, whose indices are zero, fitted to what the rest leaves."""
    (rest, weight), values = _unexplained(design, values), dict(values)
    for factor in sorted(factors, key=lambda factor: factor.fixed is None):
        by_age, by_index = factor.age_rows, factor.index_rows
        if factor.fixed is None:
            courses = np.linalg.svd(np.sqrt(weight) * rest, full_matrices=False).Vh
            kappa = courses[np.unique(by_index.of, return_index=True)[1], 0]
            kappa = kappa * np.where(kappa @ kappa[0] < 0, -1, 1)[:, None]
            for _ in range(30):
                beta = _regression(rest, weight, kappa[by_index.of][:, None], by_age, 2)
                beta = beta if factor.basis is None else beta @ factor.basis @ factor.basis.T
                kappa = _regression(rest, weight, beta[by_age.of][..., None], by_index, 1)
            if (size := np.sqrt(np.mean(beta**2))) < 1e-12:  # nothing is left to explain
                continue
            beta, kappa = beta / size, kappa * size  # so that one penalty suits every age function
            values[factor.age_name] = beta[None]
        else:
            beta = factor.fixed[None]
            kappa = _regression(rest, weight, beta[..., None], by_index, 1)
        values[factor.index_name] = kappa[None]
        rest = rest - beta[by_age.of][..., None] * kappa[by_index.of][:, None]
    return values


def _unexplained(design: Design, values: Draws) -> tuple[Floats, Floats]:
    crude, weight = design.likelihood.crude_predictor(design.response, design.exposure)
    return crude - design.predictor(values, design.frame.cells())[0], weight * design.used


def _pooled(values: Floats, rows: Rows) -> Floats:
    sums = np.zeros((len(rows), *values.shape[1:]))
    np.add.at(sums, rows.of, values)
    return sums


def _regression(rest: Floats, weight: Floats, other: Floats, rows: Rows, axis: int) -> Floats:
    """Weighted slopes on `other` along an axis, pooled over the populations of each row."""
    return _pooled((weight * rest * other).sum(axis), rows) / (
        _pooled((weight * other**2).sum(axis), rows) + 1e-9
    )
