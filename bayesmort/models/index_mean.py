"""Coordinates for a mean-reverting index that enters the predictor less its mean.

No cell informs that mean, so its spread follows the index's autocorrelation over orders of magnitude.
Sampling it standardised, given the rest of the index, removes the funnel and changes no density.
"""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class StandardMean(Transform):
    """`errors(series, *parameters)` gives standardised errors, linear in the series (row, time)."""

    name = "mean"
    ndim_supp = 2

    def __init__(self, errors: Callable[..., Any], length: int) -> None:
        self.errors, self.length = errors, length

    def _split(self, series: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
        """Each row less its mean, that mean, and its expectation and spread given the rest."""
        parameters, mean = inputs[2:], series.sum(axis=1, keepdims=True) / self.length
        unit, rest = self.errors(pt.ones_like(series), *parameters), series - mean
        precision = (unit * unit).sum(axis=1, keepdims=True)
        expected = -(unit * self.errors(rest, *parameters)).sum(axis=1, keepdims=True) / precision
        return rest, mean, expected, 1 / pt.sqrt(precision)

    def forward(self, value: Any, *inputs: Any) -> Any:
        rest, mean, expected, spread = self._split(value, inputs)
        return rest + (mean - expected) / spread

    def backward(self, value: Any, *inputs: Any) -> Any:
        rest, standard, expected, spread = self._split(value, inputs)
        return rest + expected + spread * standard

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._split(value, inputs)[3]).sum()
