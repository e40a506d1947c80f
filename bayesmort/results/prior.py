"""What a model's priors imply, before any deaths are seen."""

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.design.design import Design
from bayesmort.errors import ModelError
from bayesmort.inference.point.estimators import rough_estimate
from bayesmort.models import Model, named
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import SHARED
from bayesmort.results.fitted import Fitted

PRIOR_DRAWS = 500


def prior_draws(design: Design, count: int, seed: int | None) -> tuple[xr.Dataset, Draws]:
    """Draws of the graph's stored variables from their priors, labelled and as arrays."""
    import pymc as pm

    from bayesmort.design.graph import graph_of

    graph = graph_of(design, rough_estimate(Design(design.model, design.data, classical=True)))
    with np.errstate(all="ignore"):
        drawn = pm.draw(
            [graph.model[name] for name in graph.keep], count, random_seed=seed, mode="FAST_COMPILE"
        )
    prior = xr.Dataset(coords={"chain": [0], "draw": np.arange(count)})
    for name, values in zip(graph.keep, drawn, strict=True):
        dims = graph.model.named_vars_to_dims.get(name, ())
        coords = {dim: list(graph.model.coords[dim]) for dim in dims}
        prior[name] = xr.DataArray(values[None], coords, ("chain", "draw", *dims))
    prior = prior.squeeze(SHARED, drop=True) if SHARED in prior.dims else prior
    return prior, design.unlabelled(prior)


def prior_rates(
    model: Model | str, data: MortalityData, *, draws: int = PRIOR_DRAWS, seed: int | None = None
) -> xr.DataArray:
    """Central rates drawn from the priors alone, on the data's populations, ages and years.

    Parameters
    ----------
    model : Model or str
    data : MortalityData
        Gives the axes, and the reference profile that identifies an estimated age function.
    draws : int
    seed : int, optional

    Returns
    -------
    xarray.DataArray
        m (draw, population, age, year). `lifetable.ArraySurface(data, m)` gives its life expectancies.
    """
    if draws < 2:
        raise ModelError(f"Draw at least 2 sets of rates from the priors, not {draws}.")
    model = (model if isinstance(model, Model) else named(model)).for_data(data)
    prior, _ = prior_draws(Design(model, data), draws, seed)
    return Fitted(model, data, "prior", seed or 0, xr.Dataset(), prior, {}, ()).central_rates()
