"""The mean, median and central interval of draws."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmort.errors import ModelError
from bayesmort.lifetable.table import Floats

STATISTICS = ["mean", "median", "lower", "upper"]


def require_level(level: float) -> None:
    """Refuse what is no interval's percentage."""
    if not 1 <= level < 100:
        raise ModelError(f"The level is a percentage from 1 to below 100, such as 90, not {level}.")


def statistics(draws: NDArray[np.floating], level: float, quartiles: bool = False) -> Floats:
    """The `STATISTICS` on the first axis, in place of the draws, with any `quartiles` after the median.

    One NaN among the draws makes all of them NaN.
    """
    require_level(level)
    values, middle = _sorted(draws), [0.5, 0.25, 0.75] if quartiles else [0.5]
    with np.errstate(invalid="ignore"):
        found = [values.mean(axis=-1, dtype=float)]
        for place in np.array([*middle, 0.5 - level / 200, 0.5 + level / 200]) * (len(draws) - 1):
            low, high = values[..., int(place)], values[..., int(np.ceil(place))]
            found.append(np.where(np.isnan(found[0]), np.nan, low + (high - low) * (place % 1)))
    return np.array(found)


def steady_quantile(rates: NDArray[np.floating], probability: float) -> Floats:
    """A quantile over the first axis, as the geometric mean of the draws around it.

    The plain quantile passes from one path to another each year, and so its yearly change is mostly noise.
    The draws taken reach half-way to the nearer end: for the median, they are the middle half.
    """
    values, reach = _sorted(rates), min(probability, 1 - probability) / 2
    first, stop = int((probability - reach) * len(rates)), int(np.ceil((probability + reach) * len(rates)))
    with np.errstate(divide="ignore"):
        found = np.exp(np.log(values[..., first:stop]).mean(axis=-1, dtype=float))
    return np.where(np.isnan(values[..., -1]), np.nan, found)


def _sorted(draws: NDArray[np.floating]) -> NDArray[np.floating]:
    """The draws in order on the last axis, with any NaN at its end."""
    values = np.array(np.moveaxis(draws, 0, -1), order="C")
    values.sort()
    return values


def summarise(draws: xr.DataArray, level: float = 90) -> xr.Dataset:
    """The mean, median and central interval over `draw`.

    Parameters
    ----------
    draws : DataArray
        With a dim `draw`.
    level : float
        The interval's probability, in percent.

    Returns
    -------
    Dataset
        `mean`, `median`, `lower` and `upper`, on the other dims.
    """
    like = draws.isel(draw=0, drop=True)
    found = statistics(draws.transpose("draw", ...).values, level)
    return xr.Dataset({name: like.copy(data=values) for name, values in zip(STATISTICS, found, strict=True)})
