"""The `adaptive` model. `benchmarks/adaptive_priors.py` derives its constants from data up to 1999."""

from typing import Unpack

import numpy as np

from bayesmort.models.ages import by_knot
from bayesmort.models.departures import Smooth
from bayesmort.models.model import Model, Options
from bayesmort.models.terms import Departure

PANDEMIC_YEARS = (2020, 2021, 2022)
SURFACE = Smooth(
    improvement=tuple(
        np.array([-448, -389, -287, -154, -155, -124, -121, -138, -173, -150, -74.7, -7.7]) / 1e4
    ),
    departures=(
        Departure(
            name="common",
            size=by_knot(0.558, 0.885, 1, 0.597, 0.25),
            slow=0.0124,
            persistence=0.924,
            noise=0.0167,
        ),
        Departure(
            name="local",
            size=by_knot(2.62, 3.14, 1, 0.229, 1.04),
            length=22.9,
            nugget=0.322,
            slow=0.00478,
            persistence=0.9,
            noise=0.0161,
        ),
        Departure(
            name="transitory", integrated=False, size=by_knot(0.805, 0.606, 1, 3.57, 6.06), noise=0.00547
        ),
        Departure(
            name="generation", axis="cohort", integrated=False, wave=0.105, persistence=0.926, noise=0.0135
        ),
    ),
)


def adaptive(**options: Unpack[Options]) -> Model:
    """The default for one population: a smooth level, a long-run trend, departures from it, and shocks."""
    return Model(name="adaptive", smooth=SURFACE, shock_years=PANDEMIC_YEARS).replace(**options)
