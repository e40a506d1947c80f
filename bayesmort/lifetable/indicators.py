"""Indicators of the distribution of age at death: functions of a `LifeTable`."""

import numpy as np

from bayesmort.errors import DataError
from bayesmort.lifetable.table import LifeTable

CHILDHOOD = 10
SMOOTHING_AGES = 15


def _from_birth(table: LifeTable) -> None:
    if table.ages[0] != 0:
        raise DataError(f"It needs ages from 0, and these start at {table.ages[0]}.")


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, rows[..., None], axis=-1)[..., 0]


def infant_mortality(table: LifeTable) -> np.ndarray:
    if table.row(1) != table.row(0) + 1:
        raise DataError("It needs age 0 as a group of its own.")
    return table.qx[..., 0]


def modal_age(table: LifeTable) -> np.ndarray:
    """The peak of adult deaths, from a parabola through the highest group and its neighbours.

    NaN where the peak is at either end of the ages, so that they cannot place it.
    """
    adult = np.flatnonzero(table.ages[:-1] >= CHILDHOOD)
    if len(adult) < 3:
        raise DataError("It needs three adult age groups.")
    widths = np.diff(table.ages)[adult]
    density = table.dx[..., adult] / widths
    if len(adult) >= SMOOTHING_AGES and (widths == 1).all():
        # Fitted rates are ragged over age, which would make the peak jump between neighbours.
        from scipy.signal import savgol_filter

        density = density @ savgol_filter(np.eye(len(adult)), SMOOTHING_AGES, 5)
    highest = density.argmax(axis=-1)
    peak = np.clip(highest, 1, len(adult) - 2)
    rise, fall = (_at(density, peak) - _at(density, peak + step) for step in (-1, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            peak == highest, table.ages[adult][peak] + widths[peak] * rise / (rise + fall), np.nan
        )


def lorenz(table: LifeTable) -> tuple[np.ndarray, np.ndarray]:
    """The shares of deaths, and of years lived, of those who die by the end of each age."""
    _from_birth(table)
    return lorenz_shares(table.dx, table.ages + table.ax)


def lorenz_shares(deaths: np.ndarray, lifespans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    years = (deaths * lifespans).cumsum(axis=-1)
    return deaths.cumsum(axis=-1), years / years[..., -1:]


def gini(table: LifeTable) -> np.ndarray:
    """One minus twice the area under the Lorenz curve, with exponential deaths in the open age."""
    _, years = lorenz(table)
    between = 1 - (table.dx * (2 * years - np.diff(years, prepend=0))).sum(axis=-1)
    return between + table.dx[..., -1] ** 2 * table.ax[..., -1] / (2 * table.Lx.sum(axis=-1))


def gini_debon(table: LifeTable) -> np.ndarray:
    """The index of Debon et al.: the Lorenz gaps summed over ages, over the summed shares of deaths."""
    deaths, years = (share[..., :-1] for share in lorenz(table))
    return (deaths - years).sum(axis=-1) / deaths.sum(axis=-1)


def interquartile_range(table: LifeTable) -> np.ndarray:
    _from_birth(table)

    def age_when(surviving: float) -> np.ndarray:
        row = (table.lx > surviving).sum(axis=-1) - 1
        alive = _at(table.lx, row)
        with np.errstate(divide="ignore", invalid="ignore"):
            within = np.append(np.diff(table.ages), 0)[row] * (alive - surviving) / _at(table.dx, row)
            return table.ages[row] + np.where(
                row == len(table.ages) - 1, table.ax[..., -1] * np.log(alive / surviving), within
            )

    return age_when(0.25) - age_when(0.75)


INDICATORS = {
    "e0": lambda table: table.ex[..., table.row(0)],
    "e65": lambda table: table.ex[..., table.row(65)],
    "infant_mortality": infant_mortality,
    "modal_age": modal_age,
    "gini": gini,
    "iqr": interquartile_range,
}
