"""`Smooth`: a trend and its departures as one value, for `Model(smooth=...)`."""

from pydantic import Field

from bayesmort.models.ages import KNOTS, ByKnot
from bayesmort.models.description import Description
from bayesmort.models.terms import Departure
from bayesmort.models.terms.vintages import Vintage

__all__ = ["KNOTS", "Departure", "Smooth"]


class Smooth(Description):
    """A surface that takes the place of the period terms: a smooth level, a `Trend` and `Departure` terms.

    Parameters
    ----------
    improvement : tuple of float
        The long-run yearly change of the predictor at each of `KNOTS`.
    departures : tuple of Departure
    wander, vintage
        Those of the `Trend`.
    """

    improvement: ByKnot
    departures: tuple[Departure, ...] = Field(min_length=1)
    wander: float = Field(default=0, ge=0)
    vintage: Vintage = None
