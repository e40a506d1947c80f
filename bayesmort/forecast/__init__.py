"""Projection of a Fit."""

from bayesmort.forecast.projection import Forecast

__all__ = ["Forecast"]
