"""The fitted years without their shocks, for models that have no term for them."""

import numpy as np

from bayesmort.data.grid import Integers
from bayesmort.models.adaptive.one_population import PANDEMIC_YEARS
from bayesmort.models.terms.unusual_years import find_shocks
from bayesmort.results.fitted import Fitted


def calm_neighbours(fit: Fitted, periods: int) -> tuple[Integers, Integers]:
    """For each of so many periods, the nearest calm one before it and after it. A calm one is its own.

    A shock that lasts to the end of the data, and that the model was not told of, is left as it is: the
    forecast goes on from its level.
    """
    frame, positions = fit.design.frame, np.arange(periods)
    if any(component.has_past_shocks for component in fit.design.components):
        return positions, positions
    shocked = frame.shocked.copy()
    if fit.data.time.step == 1:
        shocked |= np.isin(fit.years, [*PANDEMIC_YEARS, *find_shocks(fit.data, PANDEMIC_YEARS)])
    if not frame.shocked[-1]:
        shocked &= ~np.logical_and.accumulate(shocked[::-1])[::-1]
    calm = np.setdiff1d(positions, np.flatnonzero(shocked))
    before = np.maximum(np.searchsorted(calm, positions, side="right") - 1, 0)
    return calm[before], calm[np.searchsorted(calm, positions)]
