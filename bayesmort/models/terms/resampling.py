"""Indices whose forecasts also repeat, at random, the curves that they left unexplained in fitted years."""

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Future
from bayesmort.models.terms.base import Product
from bayesmort.models.terms.indices import Indices


class Resampling(Indices):
    """The base of the classical methods whose intervals count the model's own error."""

    def resampled(self, residuals: Floats, future: Future) -> Draws:
        """Gives each projected period of each path one of these residual curves (row, age, curve)."""
        if (rng := future.generator(f"{self.name} residuals")) is None:
            return {}
        centred = residuals - residuals.mean(axis=-1, keepdims=True)
        curves = np.pad(centred, ((0, 0), (0, 0), (1, 0)))  # fitted periods take the first, which is zero
        chosen = np.zeros((future.paths, future.time.count))
        chosen[:, len(self.times) :] = rng.integers(1, curves.shape[-1], (future.steps, future.paths)).T
        return {
            f"{self.name}_residuals": np.broadcast_to(curves, (future.paths, *curves.shape)),
            f"{self.name}_repeated": chosen,
        }

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        parts = super().predictor(values, cells)
        if f"{self.name}_repeated" not in values:
            return parts
        curves = np.asarray(values[f"{self.name}_residuals"])[:1]  # all paths share them
        own = np.asarray(cells.of_rows(curves, self.factors[0].index_rows))[0][:, cells.age]
        chosen = np.asarray(values[f"{self.name}_repeated"])[:, cells.time].astype(int)
        return [*parts, np.moveaxis(own[..., chosen], 2, 0)]
