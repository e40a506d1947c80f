"""Tell from the numbers that a last age group holds all older ages too."""

import numpy as np
from numpy.typing import NDArray

# Bends (second differences of logs) that closed last groups in the HMD record since 1950 rarely exceed
# by more than their noise: of the rate by the groups' width, and of the exposure at single ages.
_RATE_BENDS = {1: 0.15, 5: 0.18, 10: 0.4}
_RATE_BEND_FROM_85 = 0.12
_EXPOSURE_BEND = 0.55
_LEAST_NOISE = 0.05
_YOUNGEST = 60


def looks_open(
    rates: NDArray[np.float64],
    exposure: NDArray[np.float64] | None,
    ages: NDArray[np.int64],
    widths: NDArray[np.float64],
) -> bool:
    """Whether the rate or the exposure jumps at the last age. Arrays are (population, age, year)."""
    if len(ages) < 3 or ages[-1] < _YOUNGEST or len(set(widths[-3:])) > 1 or widths[-1] not in _RATE_BENDS:
        return False
    rates = np.moveaxis(rates[:, -3:], 1, -1)
    complete = np.isfinite(rates).all(axis=-1)
    rates = rates[complete]
    if not (rates > 0).any(axis=0).all():
        return False
    limit = _RATE_BEND_FROM_85 if widths[-1] == 5 and ages[-1] >= 85 else _RATE_BENDS[widths[-1]]
    if exposure is None:
        noise = 2 * max(_bend(rates).std(), _LEAST_NOISE) / np.sqrt(len(rates))
        return bool(_bend(rates.mean(axis=0)) > limit + noise)
    exposure = np.moveaxis(exposure[:, -3:], 1, -1)[complete]
    deaths, exposure = (rates * exposure).sum(axis=0), exposure.sum(axis=0)
    noise = 2 * np.sqrt(np.sum([1, 4, 1] / deaths))
    if widths[-1] == 1 and _bend(exposure) > _EXPOSURE_BEND + 2 * np.sqrt(np.sum([1, 4, 1] / exposure)):
        return bool(_bend(deaths / exposure) > -noise)
    return bool(_bend(deaths / exposure) > limit + noise)


def _bend(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.log(np.maximum(values, 1e-9)) @ np.array([1.0, -2.0, 1.0])
