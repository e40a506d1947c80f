"""The PyMC graph of a design: every term's variables, their sum, and the likelihood."""

from collections.abc import Iterable
from typing import cast

import numpy as np
import pymc as pm
from pytensor.tensor import TensorConstant, TensorVariable

from bayesmort.data.grid import Floats, Integers
from bayesmort.design.anchors import anchored
from bayesmort.design.design import Design
from bayesmort.models.arrays import Array, Draws, tensor_ops
from bayesmort.models.builder import Builder
from bayesmort.models.terms.base import predictor_of

MANY_DEATHS = 50_000  # a year: enough to pin a lone index far more tightly than its volatility does
LARGEST_START = 1e4  # of a dispersion, whose estimate is often at its bound


def graph_of(design: Design, rough: Draws, guide: bool = False) -> Builder:
    """Build the graph around a rough point estimate.

    A `guide` is a twin that only shapes the sampler's coordinates. It rounds the likelihood's kink.
    """
    estimate, anchors = anchored(design, {name: values[0] for name, values in rough.items()})
    coords: dict[str, Iterable[object]] = {
        "population": design.data.populations,
        "age": design.frame.ages,
        "year": design.years,
    }
    for slot in design.slots.values():
        coords |= {slot.rows.dim: slot.rows.labels, **slot.coords}
    with pm.Model(coords={dim: list(labels) for dim, labels in coords.items()}, model=None) as model:
        graph = Builder(
            model,
            design.model.all_priors,
            estimate,
            anchors,
            block_of=_blocks(design),
            has_level=design.level is not None,
            follows_scales=_follows_scales(design),
        )
        values: dict[str, Array] = {}
        for component in design.components:
            values |= {name: value[None] for name, value in component.build(graph).items()}
        cells = design.frame.cells(tensor_ops())
        eta = predictor_of(design.components, values, cells, 1) + np.zeros((1, *cells.shape))
        _observe(design, graph, eta[0], guide)
    return graph


def _blocks(design: Design) -> Integers:
    """The coarsest sets of populations that have parameters of their own."""
    own = [component.separable for component in design.components if component.separable]
    return min(own, key=len, default=design.frame.rows("population")).of


def _follows_scales(design: Design) -> bool:
    """Whether the sampler rescales indices with their volatility, which a lone, strong one can skip."""
    alone = len(design.used) == 1 and len(design.factors) == 1
    plenty = design.model.observable == "counts" and design.response.sum() > MANY_DEATHS * len(design.years)
    return not (alone and plenty)


def _observe(design: Design, graph: Builder, eta: Array, guide: bool) -> None:
    likelihood, extras = design.likelihood, []
    if name := likelihood.extra:
        start, rows = np.minimum(graph.estimate[name], LARGEST_START), design.frame.rows("population")
        extras.append(graph.prior(name, name, start, ("population",), rows=rows)[:, None, None])

    def logp(value: TensorVariable, eta: TensorVariable, extra: TensorVariable | None = None) -> Array:
        # The data's own values are constants, which lets the density's constant part be worked out once.
        own = isinstance(value, TensorConstant) and np.array_equal(value.data, design.response)
        response = design.response if own else cast(Floats, value)
        density = likelihood.graph_log_density(response, design.exposure, eta, extra, smooth=guide)
        return density if design.used.all() else density * design.used

    def random(
        eta: Floats, extra: Floats | None = None, *, rng: np.random.Generator, size: object = None
    ) -> Floats:
        return np.where(design.used, likelihood.draw(rng, design.exposure, eta, extra), np.nan)

    dims = ("population", "age", "year")
    pm.CustomDist("observed", eta, *extras, logp=logp, random=random, observed=design.response, dims=dims)
