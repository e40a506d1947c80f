"""From a model and data to a Fit."""

import secrets
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.errors import ConvergenceWarning, ModelError, notify
from bayesmort.inference.point import estimate
from bayesmort.inference.result import Fit
from bayesmort.models import Model, named
from bayesmort.models.constraints import publish
from bayesmort.models.design import Design
from bayesmort.models.dynamics import unit_of
from bayesmort.models.parameters import Arrays, labelled, layout, surface, unlabelled

CHECKED_CELLS = 200


def fit(
    model: Model | str,
    data: MortalityData,
    *,
    method: str = "nuts",
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    match_deaths: bool = False,
) -> Fit:
    """Fit a model by NUTS, or by maximum likelihood with `method="point"`.

    With `draws` and `tune` left alone, a run that fails its diagnostics is repeated longer and with
    smaller steps. `match_deaths` refits a point estimate's index to each year's total deaths.
    """
    model = model if isinstance(model, Model) else named(model)
    if method not in ("nuts", "point"):
        raise ModelError(f"Unknown method {method!r}: choose nuts or point.")
    if match_deaths and method != "point":
        raise ModelError("Matching total deaths is a second stage of a point fit: use the point method.")
    settings = {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
    settings = {name: value for name, value in settings.items() if value is not None}
    for name, least in {"draws": 4, "tune": 1, "chains": 1, "cores": 1, "seed": 0}.items():
        if (value := {**settings, "seed": seed}.get(name)) is not None and value < least:
            raise ModelError(f"{name} must be at least {least}, not {value}.")
    seed = secrets.randbelow(2**31) if seed is None else seed
    design = Design(model, data)
    started = time.perf_counter()
    point = estimate(design, match_deaths=match_deaths)
    reported = labelled(design, point)
    posterior = reported.expand_dims(chain=[0], draw=[0])
    seconds = {"point": time.perf_counter() - started}
    result = Fit(model, data, method, seed, reported, posterior, seconds, (*data.notices, *design.notices))
    if method == "point":
        if model.smooth:
            notice = notify(f"{model.name} needs its priors, so its point fit is plain Lee-Carter.")
            result.notices += (notice,)
        return result
    return _sample(result, design, {**settings, "progress": progress})


def _sample(baseline: Fit, design: Design, settings: dict[str, Any]) -> Fit:
    from bayesmort.inference.nuts import sample_graph
    from bayesmort.models.smooth_graph import graph_of

    start = estimate(design, ridge=1.0)
    began = time.perf_counter()
    graph = graph_of(design, start)
    guide = graph_of(design, start, guide=True).model if design.model.likelihood == "quantile" else None
    built = time.perf_counter() - began
    samples = sample_graph(
        graph.model,
        start=graph.start,
        blocks=graph.blocks if len(design.used) > 1 else {},
        scales=graph.scales,
        shapes=graph.shapes,
        keep=graph.keep,
        checked=lambda posterior: _with_log_rates(design, _unshared(posterior)),
        guide=guide,
        seed=baseline.seed,
        **settings,
    )
    if not samples.diagnostics.converged:
        warnings.warn(samples.diagnostics.advice, ConvergenceWarning, stacklevel=3)
    sampled = _unshared(samples.posterior)
    params, shape = unlabelled(design, sampled), (sampled.sizes["chain"], sampled.sizes["draw"])
    posterior = sampled.assign(_published(design, params, unlabelled(design, baseline.point), shape))
    return replace(
        baseline,
        posterior=posterior.assign(_rescaled_dynamics(design, sampled, posterior)),
        sampled=sampled,
        stats=samples.stats,
        diagnostics=samples.diagnostics,
        seconds={**baseline.seconds, **samples.seconds, "compile": built + samples.seconds["compile"]},
        notices=(*baseline.notices, *samples.notices),
    )


def _unshared(posterior: xr.Dataset) -> xr.Dataset:
    return posterior.squeeze("shared", drop=True) if "shared" in posterior.dims else posterior


def _with_log_rates(design: Design, sampled: xr.Dataset) -> xr.Dataset:
    cells = np.argwhere(design.used)
    spread = np.random.default_rng(0).permutation(len(cells))[:CHECKED_CELLS]
    eta = surface(design, unlabelled(design, sampled), *cells[spread].T)
    return sampled.assign(
        log_rate=(("chain", "draw", "cell"), eta.reshape(sampled.sizes["chain"], -1, len(spread)))
    )


def _published(design: Design, params: Arrays, reference: Arrays, shape: tuple[int, int]) -> xr.Dataset:
    if design.model.smooth:
        params = params | _lee_carter_summary(design, params)
    mapped = publish(design, {name: params[name] for name in layout(design)}, reference)
    by_chain = {name: values.reshape(*shape, *values.shape[1:]) for name, values in mapped.items()}
    return labelled(design, by_chain, ("chain", "draw"))


def _lee_carter_summary(design: Design, params: Arrays) -> Arrays:
    """Each smooth surface, shocks apart, as a level, an index and the ages' regressions on that index."""
    cells = np.ix_(*map(np.arange, design.used.shape))
    parts = []
    for first in range(0, len(params["alpha"]), 500):
        chunk = {name: values[first : first + 500] for name, values in params.items() if name != "shock"}
        eta = surface(design, chunk, *cells)
        alpha = eta.mean(axis=-1)
        kappa = (eta - alpha[..., None]).sum(axis=-2)
        parts.append(
            (alpha, (eta @ kappa[..., None])[..., 0] / (kappa**2).sum(axis=-1, keepdims=True), kappa)
        )
    return dict(zip(("alpha", "beta", "kappa"), map(np.concatenate, zip(*parts, strict=True)), strict=True))


def _rescaled_dynamics(design: Design, sampled: xr.Dataset, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """Drift and volatility in the units of each reported index."""
    rescaled = {}
    for term in design.terms:
        name = term.index_name
        if f"{name}_sigma" not in sampled or sampled[f"{name}_sigma"].dims[-1] == "index":
            continue
        ratio = xr.cov(posterior[name], sampled[name], "year", ddof=0) / sampled[name].var("year")
        ratio = ratio / unit_of(term)
        rescaled[f"{name}_sigma"] = sampled[f"{name}_sigma"] * abs(ratio)
        if f"{name}_drift" in sampled:
            rescaled[f"{name}_drift"] = sampled[f"{name}_drift"] * ratio
    return rescaled
