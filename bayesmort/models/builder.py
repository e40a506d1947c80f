"""What terms use to add their variables to a PyMC graph, and what the sampler must know of those."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from bayesmort.data.grid import Floats, Integers
from bayesmort.models.arrays import Array
from bayesmort.models.factor import Anchor
from bayesmort.models.frame import SHARED, Rows
from bayesmort.models.priors import Prior


@dataclass
class Builder:
    """Adds variables to `model`, whose context is open.

    Attributes
    ----------
    estimate : dict
        A rough point estimate, by name, with no axis of draws.
    anchors : mapping
        What identifies each estimated age function.
    block_of : ndarray
        Each population's block: the sampler whitens blocks one by one.
    has_level : bool
        Whether an age profile takes up the means of the indices.
    follows_scales : bool
        Whether the sampler rescales indices with their volatility.
    start, blocks, keep, scales, shapes
        The arguments of `sample_graph`, filled in as variables are added.
    """

    model: pm.Model
    priors: Mapping[str, Prior]
    estimate: dict[str, Floats]
    anchors: Mapping[str, Anchor]
    block_of: Integers
    has_level: bool
    follows_scales: bool
    start: dict[str, Floats] = field(default_factory=dict)
    blocks: dict[str, Integers] = field(default_factory=dict)
    keep: list[str] = field(default_factory=list)
    scales: list[str] = field(default_factory=list)
    shapes: list[str] = field(default_factory=list)

    def prior(
        self,
        name: str,
        key: str,
        start: ArrayLike,
        dims: tuple[str, ...] = (),
        *,
        rows: Rows | None = None,
        keep: bool = True,
    ) -> TensorVariable:
        """A variable with the prior called `key`. `rows` describes its first dim, if populations own that."""
        prior = self.priors[key]
        lower, upper = prior.bounds
        margin = 0.01 * min(upper - lower, 0.1)
        start = np.asarray(start, float)
        inside = np.where(start <= lower, lower + margin, np.where(start >= upper, upper - margin, start))
        self.register(name, inside, dims, rows)
        if keep:
            self.keep.append(name)
        return getattr(pm, prior.family)(name, **prior.arguments, dims=dims or None)

    def normal(
        self,
        name: str,
        mean: float | Floats | TensorVariable,
        spread: float | Floats | TensorVariable,
        start: Floats,
        dims: tuple[str, ...],
        rows: Rows | None = None,
    ) -> TensorVariable:
        """A normal variable whose prior belongs to the term's structure. It is not stored."""
        self.register(name, start, dims, rows)
        return pm.Normal(name, mean, spread, dims=dims)

    def register(self, name: str, start: Floats, dims: tuple[str, ...], rows: Rows | None = None) -> None:
        """Record a free variable's start and blocks, and give the model any dim that it lacks."""
        self.start[name] = start
        for dim, length in zip(dims, start.shape, strict=False):
            self.add_dim(dim, length)
        if rows is None or not self.block_of.any():
            return
        block_of_row = np.zeros(len(rows), int)
        block_of_row[rows.of] = self.block_of
        if (block_of_row[rows.of] == self.block_of).all():  # a row that spans blocks is shared
            self.blocks[name] = block_of_row[np.indices(start.shape)[0]]

    def add_dim(self, dim: str, length: int) -> None:
        """Give the model a numbered dim, unless it has one of that name."""
        if dim not in self.model.coords:
            self.model.add_coord(dim, np.arange(length))

    def report(self, name: str, value: Array, dims: tuple[str, ...]) -> TensorVariable:
        """Name and store a derived value. Use the result, so that `pymc.do` on the name takes effect."""
        self.keep.append(name)
        if dims[:1] == (SHARED,):
            return pm.Deterministic(name, value[0], dims=dims[1:])[None]
        return pm.Deterministic(name, value, dims=dims or None)
