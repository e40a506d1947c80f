"""Indicators of the distribution of age at death: functions of a `LifeTable`."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bayesmort.errors import DataError
from bayesmort.lifetable.table import Floats, Integers, LifeTable

CHILDHOOD = 10
SMOOTHING_AGES = 15


def _from_birth(table: LifeTable) -> None:
    if table.ages[0] != 0:
        raise DataError(f"It needs ages from 0, and these start at {table.ages[0]}.")


def _at(values: Floats, rows: Integers) -> Floats:
    tables = values.reshape(rows.size, values.shape[-1])
    return tables[np.arange(rows.size), rows.ravel()].reshape(rows.shape)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...x,...x", first, second)


def infant_mortality(table: LifeTable) -> Floats:
    """The probability of dying before the first birthday."""
    _from_birth(table)
    if 1 not in table.ages:
        raise DataError("It needs age 0 as a group of its own.")
    return table.qx[..., 0]


def modal_age(table: LifeTable) -> Floats:
    """The peak of adult deaths, from a parabola through the highest group and its neighbours.

    NaN where the peak is at either end of the ages, so that they cannot place it.
    """
    first = int(np.searchsorted(table.ages, CHILDHOOD))
    if len(table.ages) - first < 4:
        raise DataError("It needs three adult age groups.")
    edges, to_density = _density_map(tuple(table.ages[first:]))
    widths, density = (
        np.diff(edges),
        np.tensordot(table.dx[..., first:][..., : len(to_density)], to_density, 1),
    )
    highest = density.argmax(axis=-1)
    peak = np.clip(highest, 1, len(widths) - 2)
    rise, fall = (_at(density, peak) - _at(density, peak + step) for step in (-1, 1))
    # Where most outlive a table that cannot be closed, a higher peak may lie beyond its end.
    beyond = np.isnan(table.mx[..., -1]) & (table.lx[..., -1] > table.lx[..., first] / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            (peak == highest) & ~beyond, edges[peak] + widths[peak] * rise / (rise + fall), np.nan
        )


@cache
def _density_map(ages: tuple[int, ...]) -> tuple[Integers, Floats]:
    """The edges of groups, and the matrix (age, group) from a table's deaths to those per year of age."""
    edges, kept = np.array(ages), np.arange(len(ages))
    widths = np.diff(edges)
    if len(widths) >= SMOOTHING_AGES and (widths == 1).all():
        # Fitted rates are ragged over age, which would make the peak jump between neighbours.
        return edges, _smoother(len(widths))
    if len(wide := np.flatnonzero(widths > 1)) and wide[-1] + 2 < len(edges):
        # The single ages that a closure adds are joined into groups like the last one before them.
        last = wide[-1]
        kept = np.append(kept[: last + 1], kept[last + 1 :: widths[last]])
    return edges[kept], np.repeat(np.diag(1 / np.diff(edges[kept])), np.diff(kept), axis=0)


def _smoother(count: int) -> Floats:
    """The matrix (age, age) that takes each value from a quintic through the `SMOOTHING_AGES` around it."""
    powers = np.vander(np.linspace(-1, 1, SMOOTHING_AGES), 6)
    fitted, matrix = powers @ np.linalg.pinv(powers), np.zeros((count, count))
    for age in range(count):
        start = min(max(age - SMOOTHING_AGES // 2, 0), count - SMOOTHING_AGES)
        matrix[start : start + SMOOTHING_AGES, age] = fitted[age - start]
    return matrix


def lorenz(table: LifeTable) -> tuple[Floats, Floats]:
    """The shares of deaths, and of years lived, of those who die by the end of each age."""
    _from_birth(table)
    years = (table.dx * (table.ages + table.ax)).cumsum(axis=-1)
    return table.dx.cumsum(axis=-1), years / years[..., -1:]


def gini(table: LifeTable) -> Floats:
    """One minus twice the area under the Lorenz curve, with exponential deaths in the open age."""
    _from_birth(table)
    # Each group's lifespans count for those who die before it, and against those who die after it.
    years = table.ages + table.ax
    years *= table.dx
    total = years.sum(axis=-1)
    between = total - 2 * _dot(years, table.lx) + _dot(years, table.dx)
    return (between + table.dx[..., -1] ** 2 * table.ax[..., -1] / 2) / total


def gini_debon(table: LifeTable) -> Floats:
    """The index of Debón et al.: the Lorenz gaps summed over ages, over the summed shares of deaths."""
    deaths, years = (share[..., :-1] for share in lorenz(table))
    return (deaths - years).sum(axis=-1) / deaths.sum(axis=-1)


def interquartile_range(table: LifeTable) -> Floats:
    """The years between the ages that three quarters and one quarter of the newborn reach."""
    _from_birth(table)

    def age_when(surviving: float) -> Floats:
        row = (table.lx > surviving).sum(axis=-1, dtype=np.int16) - 1
        alive = _at(table.lx, row)
        with np.errstate(divide="ignore", invalid="ignore"):
            within = np.append(np.diff(table.ages), 0)[row] * (alive - surviving) / _at(table.dx, row)
            return table.ages[row] + np.where(
                row == len(table.ages) - 1, table.ax[..., -1] * np.log(alive / surviving), within
            )

    return age_when(0.25) - age_when(0.75)


def expectancy_at(age: int) -> Callable[[LifeTable], Floats]:
    """The indicator that is life expectancy at this age."""
    return lambda table: table.expectancy(age)


INDICATORS: dict[str, Callable[[LifeTable], Floats]] = {
    "e0": expectancy_at(0),
    "e65": expectancy_at(65),
    "infant_mortality": infant_mortality,
    "modal_age": modal_age,
    "gini": gini,
    "iqr": interquartile_range,
}
