"""Coordinates in which index series are easier to sample. They change no density.

PyMC hands a transform its variable's inputs: a generator, a size, then the parameters in their order.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bayesmort.data.grid import Flags


class Decoupled(Transform):
    """Correlated indices, each less what the earlier ones explain of it.

    Otherwise a weak index lies in a thin sheet that turns with the coupling.
    """

    name = "decoupled"
    ndim_supp = 2

    def __init__(self, parameters: Sequence[str], shape: tuple[int, int]) -> None:
        self.parameters, self.shape = list(parameters), shape

    def _explained(self, series: TensorVariable, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        values, (rows, length) = dict(zip(self.parameters, inputs[2:], strict=False)), self.shape
        # The data pin a series' own mean far more tightly than its drift.
        deviation = series - series.sum(axis=1, keepdims=True) / length
        explained = pt.dot(values["coupling"] * np.tri(rows, k=-1), deviation)
        if "lag" in values:
            explained += pt.dot(values["lag"] * np.tri(rows, k=-1), pt.dot(deviation, np.eye(length, k=1)))
        return explained

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value - self._explained(value, inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        series = value
        for _ in range(self.shape[0] - 1):  # each pass settles one more row
            series = value + self._explained(series, inputs)
        return series

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros(())


class LessTheCommonPart(Transform):
    """Equally correlated indices, with the `weak` ones less what the strong ones explain of them.

    That part shrinks with a weak index's volatility, which would otherwise bend its funnel.
    """

    name = "uncommon"
    ndim_supp = 2

    def __init__(self, parameters: Sequence[str], weak: Flags, length: int) -> None:
        self.parameters, self.weak, self.length = list(parameters), weak.astype(float), length

    def _explained(self, series: TensorVariable, inputs: tuple[TensorVariable, ...]) -> TensorVariable:
        """It reads only the strong rows, which the transform leaves as they are."""
        values, strong = dict(zip(self.parameters, inputs[2:], strict=False)), 1 - self.weak
        deviation = series - series.sum(axis=1, keepdims=True) / self.length
        common = (deviation * (strong / values["sigma"])[:, None]).sum(axis=0)
        slope = values["correlation"] / (1 + (strong.sum() - 1) * values["correlation"])
        return (self.weak * values["sigma"] * slope)[:, None] * common

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value - self._explained(value, inputs)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value + self._explained(value, inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros(())


class StandardMean(Transform):
    """A mean-reverting index that enters the predictor less its mean, with that mean standardised.

    No cell informs the mean, so its spread follows the autocorrelation over orders of magnitude.
    `errors(series, *parameters)` gives standardised errors, linear in the series (row, time).
    """

    name = "mean"
    ndim_supp = 2

    def __init__(self, errors: Callable[..., TensorVariable], length: int) -> None:
        self.errors, self.length = errors, length

    def _split(
        self, series: TensorVariable, inputs: tuple[TensorVariable, ...]
    ) -> tuple[TensorVariable, ...]:
        """Each row less its mean, that mean, and its expectation and spread given the rest."""
        parameters, mean = inputs[2:], series.sum(axis=1, keepdims=True) / self.length
        unit, rest = self.errors(pt.ones_like(series), *parameters), series - mean
        precision = (unit * unit).sum(axis=1, keepdims=True)
        expected = -(unit * self.errors(rest, *parameters)).sum(axis=1, keepdims=True) / precision
        return rest, mean, expected, 1 / pt.sqrt(precision)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rest, mean, expected, spread = self._split(value, inputs)
        return rest + (mean - expected) / spread

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        rest, standard, expected, spread = self._split(value, inputs)
        return rest + expected + spread * standard

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(self._split(value, inputs)[3]).sum()
