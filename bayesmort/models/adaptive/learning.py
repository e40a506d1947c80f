"""Learn the hyperparameters of the `adaptive` model from the record of many populations."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.models.adaptive.one_population import PANDEMIC_YEARS
from bayesmort.models.compat import Smooth

FEWEST_YEARS, FEWEST_AGES, FEW_POPULATIONS = 10, 20, 10


def learn_constants(
    data: MortalityData,
    *,
    until: int | None = None,
    window: int = 30,
    shock_years: Sequence[int] = PANDEMIC_YEARS,
) -> Smooth:
    """The long-run improvement and the departures from it that best explain these populations.

    They maximise the pooled marginal likelihood, under a weak prior. Use them as `adaptive(smooth=...)`,
    on the ages that they were learned from. Fifty populations take about half a minute.

    Parameters
    ----------
    data : MortalityData
        Deaths and exposures by single age and year, of as many reference populations as possible.
    until : int, optional
        The last year to learn from; by default the last of the data.
    window : int
        The number of years up to it.
    shock_years : sequence of int
        Years to leave out.
    """
    from bayesmort.models.adaptive.evidence import best_surface  # SciPy is slow to import

    if not data.has_counts or data.time.step > 1:
        raise DataError("Hyperparameters are learned from deaths and exposures for single calendar years.")
    single = data.age_widths == 1
    if not single[:-1].all() or single.sum() < FEWEST_AGES:
        raise DataError(
            f"Hyperparameters are learned from at least {FEWEST_AGES} single ages, not from age groups."
        )
    if window < FEWEST_YEARS:
        raise ModelError(f"The window must be at least {FEWEST_YEARS} years, not {window}.")
    last = data.time.last_year if until is None else min(until, data.time.last_year)
    years = (data.years <= last) & (data.years > last - window)
    used = (data.observed.values & ~np.isin(data.years, shock_years))[:, single][..., years]
    enough = used.any(axis=1).sum(axis=1) >= FEWEST_YEARS
    span = f"{FEWEST_YEARS} usable years in {last - window + 1}-{last}"
    if not enough.any():
        raise DataError(f"No population has {span}.")
    if not enough.all():
        notify(f"Left out, for want of {span}: {', '.join(np.array(data.populations)[~enough])}.")
    if enough.sum() < FEW_POPULATIONS:
        notify(
            f"Hyperparameters learned from fewer than {FEW_POPULATIONS} populations take their trend for the "
            "long-run one, and give intervals that are too narrow."
        )

    def cells(values: Floats) -> Floats:
        return np.where(used, values[:, single][..., years], 0)[enough].swapaxes(1, 2)

    surface = best_surface(data.ages[single], cells(data.deaths.values), cells(data.central_exposure.values))
    return surface.model_copy(update={"vintage": int(last)})
