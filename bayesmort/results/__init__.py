"""Fits, forecasts and their files."""

from bayesmort.results.fitting import fit
from bayesmort.results.forecast import Forecast
from bayesmort.results.prior import prior_rates
from bayesmort.results.result import Fit, load

__all__ = ["Fit", "Forecast", "fit", "load", "prior_rates"]
