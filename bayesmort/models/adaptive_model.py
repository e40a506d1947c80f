"""The `adaptive` model. `benchmarks/adaptive_priors.py` derives its constants from data up to 1999."""

from typing import Any

import numpy as np

from bayesmort.models.departures import KNOTS, Departure, Smooth
from bayesmort.models.model import Model

PANDEMIC_YEARS = (2020, 2021, 2022)


def _by_knot(*sizes: float) -> tuple[float, ...]:
    """Sizes at ages 0, 20, 50, 80 and 100, joined log-linearly."""
    return tuple(np.exp(np.interp(KNOTS, [0, 20, 50, 80, 100], np.log(sizes))).round(4))


SURFACE = Smooth(
    improvement=tuple(np.array([-445, -386, -284, -151, -152, -122, -119, -137, -172, -149, -74, -7]) / 1e4),
    departures=(
        Departure(
            name="common",
            size=_by_knot(0.55, 0.91, 1, 0.59, 0.25),
            slow=0.0125,
            persistence=0.93,
            noise=0.0169,
        ),
        Departure(
            name="local",
            size=_by_knot(2.64, 3.18, 1, 0.23, 1.06),
            length=22.7,
            nugget=0.32,
            slow=0.0048,
            persistence=0.9,
            noise=0.0159,
        ),
        Departure(
            name="transitory", integrated=False, size=_by_knot(0.83, 0.57, 1, 3.59, 6.09), noise=0.0054
        ),
        Departure(
            name="generation", axis="cohort", integrated=False, wave=0.104, persistence=0.925, noise=0.0132
        ),
    ),
)


def adaptive(**options: Any) -> Model:
    return Model(name="adaptive", smooth=SURFACE, shock_years=PANDEMIC_YEARS).replace(**options)
