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


def statistics(draws: NDArray[np.floating], level: float) -> Floats:
    """The `STATISTICS` on the first axis, in place of the draws. One NaN among them makes all four NaN."""
    require_level(level)
    values = _sorted(draws)
    with np.errstate(invalid="ignore"):
        mean = values.mean(axis=-1, dtype=float)
    return np.array([mean, *(_at(values, share) for share in (0.5, 0.5 - level / 200, 0.5 + level / 200))])


def quantile(draws: NDArray[np.floating], probability: float) -> Floats:
    """As `np.quantile` over the first axis, and several times as fast."""
    return _at(_sorted(draws), probability)


def _sorted(draws: NDArray[np.floating]) -> NDArray[np.floating]:
    values = np.array(np.moveaxis(draws, 0, -1), order="C")
    values.sort()
    return values


def _at(values: NDArray[np.floating], probability: float) -> Floats:
    """A quantile of sorted values, among which a NaN comes last."""
    place = np.float64(probability * (values.shape[-1] - 1))
    low, high = values[..., int(place)], values[..., int(np.ceil(place))]
    with np.errstate(invalid="ignore"):
        return np.where(np.isnan(values[..., -1]), np.nan, low + (high - low) * (place % 1))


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
