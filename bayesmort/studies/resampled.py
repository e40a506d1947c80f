"""Data sets for refits, which differ from the real one in their rates alone."""

import numpy as np
from numpy.typing import NDArray

from bayesmort.data import MortalityData


def with_rates(data: MortalityData, m: NDArray[np.float64]) -> MortalityData:
    """The same populations, age groups, periods, exposures and masks, with these central rates."""
    dataset, observed = data.to_dataset(), data.observed
    rates = observed.copy(data=m).where(observed)
    if not data.has_counts:
        return MortalityData.from_dataset(dataset.drop_vars("q", errors="ignore").assign(m=rates))
    exposure = data.central_exposure
    dataset = dataset.assign(deaths=rates * exposure, exposure=exposure.where(observed))
    return MortalityData.from_dataset(dataset.assign_attrs(exposure_type="central"))
