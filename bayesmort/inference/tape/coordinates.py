"""The free variables of a PyMC model, laid end to end in one vector of unconstrained coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform

BOUNDING = LogTransform | LogOddsTransform | IntervalTransform


class Coordinates:
    """`start` is the first point, and `coordinates` the positions of each free variable within it."""

    def __init__(self, model: pm.Model, unconstrained: Mapping[str, NDArray[np.float64]]) -> None:
        self.model = model
        self.coordinates: dict[str, NDArray[np.intp]] = {}
        size = 0
        for name, value in unconstrained.items():
            self.coordinates[name] = np.asarray(size + np.arange(value.size).reshape(value.shape))
            size += value.size
        self.start = np.concatenate([value.ravel() for value in unconstrained.values()])

    def positions(self, names: Sequence[str]) -> NDArray[np.intp]:
        """The positions of the named variables, end to end."""
        return np.concatenate([np.empty(0, int), *(self.coordinates[name].ravel() for name in names)])

    def bounded(self) -> NDArray[np.intp]:
        """The positions of the variables that have a bound, such as dispersions."""
        transforms = self.model.rvs_to_transforms
        return self.positions(
            [rv.name for rv in self.model.free_RVs if isinstance(transforms.get(rv), BOUNDING)]
        )

    def labels(self, blocks: Mapping[str, NDArray[np.integer]]) -> NDArray[np.intp]:
        """Each coordinate's block, or -1."""
        labels = np.full(len(self.start), -1)
        for name, label in blocks.items():
            labels[self.coordinates[name]] = label
        return labels
