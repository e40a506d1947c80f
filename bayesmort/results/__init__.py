"""Fits, forecasts and their files."""

from bayesmort.results.fit import Fit, load
from bayesmort.results.fitting import fit
from bayesmort.results.forecast import Forecast
from bayesmort.results.prior import prior_rates

__all__ = ["Fit", "Forecast", "fit", "load", "prior_rates"]
