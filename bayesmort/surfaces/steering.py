"""A forecast's paths, steered to a long-term rate of improvement."""

import numpy as np
import xarray as xr

from bayesmort.streams import stream
from bayesmort.surfaces.long_term import LongTermRate, middle_ages
from bayesmort.surfaces.source import RateSource


class Steering:
    """Moves all paths alike, so that their median converges to the rate and their spread is kept.

    Parameters
    ----------
    own : RateSource
        The model's own view of the trend, without a scenario's effect, which is to stay.
    rate : LongTermRate
        The user's.
    seed : int
        For the rate's own uncertainty: each path draws one error, for all populations and years.
    """

    def __init__(self, own: RateSource, rate: LongTermRate, seed: int) -> None:
        self._own, self._rate = own, rate
        self._ages = middle_ages(own.data.ages, own.data.age_widths)
        self._errors = stream(seed, "long-term rate").normal(size=own.n_draws) * (own.n_draws > 1)
        # Paths go in pairs with opposite errors, so that the median stays on the rate.
        self._errors[1::2] = -self._errors[:-1:2]

    def steered(self, rates: xr.DataArray, draws: slice = slice(None)) -> xr.DataArray:
        """These draws of the model's own m, moved. Those of the fitted years stay as they are."""
        step, ahead = self._own.data.time.step, self._own.periods_ahead(rates.year.values)
        if not ahead.any():
            return rates
        medians = [self._own.median_log_rates(label) for label in rates.population.values]
        shift = np.array([self._rate.shift(own, self._ages, step)[:, ahead] for own in medians])
        if self._rate.sd:
            spread = self._rate.spread(self._ages, ahead.max(), step)[:, ahead]
            shift = shift + self._errors[draws, None, None, None] * spread
        return rates.copy(data=rates.values * np.exp(shift))
