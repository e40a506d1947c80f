"""From a model and data to a Fit."""

import secrets
import time
import warnings
from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.amounts import mind_amounts
from bayesmort.data.breaks import find_breaks
from bayesmort.data.selection import listing
from bayesmort.data.wholes import summed_populations
from bayesmort.design.constraints import publish
from bayesmort.design.design import FEWEST_YEARS, Design
from bayesmort.errors import ConvergenceWarning, DataError, ModelError, notify
from bayesmort.inference.point.estimators import Estimate, estimate, rough_estimate
from bayesmort.models import CensusBreaks, CustomTerm, Model, check_term, named
from bayesmort.models.arrays import Draws
from bayesmort.models.frame import SHARED, Cells
from bayesmort.progress import stage
from bayesmort.results.fit import Fit
from bayesmort.results.fitted import calm_surface
from bayesmort.results.relative_data import relative_to
from bayesmort.streams import stream

METHODS = ("nuts", "laplace", "point")
BASELINES = {
    "lc": "plain Lee-Carter",
    "ratio": "one ratio to the reference",
    "unpenalised": "that of its terms that have no penalty",
    "gompertz": "Gompertz's law",
}
CHECKED_SHAPE = (4, 14, 14)  # at most this many populations, ages and periods
CHECKED_CELLS = 200
LEAST = {"draws": 4, "tune": 1, "chains": 1, "cores": 1, "seed": 0}


class _Run(TypedDict, total=False):
    """The settings that only NUTS takes."""

    tune: int | None
    chains: int
    target_accept: float | None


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
    target_accept: float | None = None,
    reference: Fit | None = None,
) -> Fit:
    """Fit a model to data.

    Parameters
    ----------
    model : Model or str
        A model, its name or its TOML file. A name takes a likelihood for rates if the data hold no counts.
    data : MortalityData
    method : {"nuts", "laplace", "point"}
        The posterior, a quick approximation to it, or the classical point estimate.
    draws, tune, chains : int, optional
        Of each chain, and their number. With `draws` and `tune` left alone, NUTS goes on until it passes
        its diagnostics, up to a limit.
    seed : int, optional
        The same seed gives the same result. Other data give independent draws with it.
    cores : int, optional
        By default all that the process may use.
    progress : bool
        Whether to show progress on standard error.
    match_deaths : bool
        Refits a point estimate's index to each year's total deaths.
    target_accept : float, optional
        Higher values take smaller steps, which removes divergences.
    reference : Fit, optional
        A fit of a larger population, for the model `relative`. The result holds a copy of it.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.fit("lc", bm.read("sample", sex="male"), method="point").n_cells
    3900
    """
    model = model if isinstance(model, Model) else suited_to(named(model), data)
    if model.observable == "counts":
        # In a nation's data, ages that were misstated can look the same.
        data = mind_amounts(data, rescale=model.needs_reference or model.is_graduation)
    if reference is not None:
        model, data = relative_to(reference, model, data)
    requested, model = model, model.for_data(data)
    for term in model.terms:
        if isinstance(term, CustomTerm):
            check_term(term, data)
    if method not in METHODS:
        raise ModelError(f"Unknown method {method!r}: choose from {', '.join(METHODS)}.")
    method = model.method_for(method)
    if match_deaths and method != "point":
        raise ModelError("Matching total deaths is a second stage of a point fit: use the point method.")
    if method == "laplace" and model.family.has_kink:
        raise ModelError(
            f"The {model.likelihood} likelihood is not smooth, so it has no Laplace approximation: use nuts."
        )
    for name, value in {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}.items():
        if value is not None and value < LEAST[name]:
            raise ModelError(f"{name} must be at least {LEAST[name]}, not {value}.")
    seed = secrets.randbelow(2**31) if seed is None else seed
    classical = Design(model, data, classical=True)
    if method == "point" and classical.model != model.baseline:
        raise DataError(f"A point fit of {model.name} needs at least {FEWEST_YEARS} years: select more.")
    design = classical if method == "point" else Design(model, data)
    notices = (*data.notices, *map(notify, [*design.notices, *_data_notices(model, data)]))
    started = time.perf_counter()
    with stage("Finding the point estimate", progress):
        point = estimate(classical, match_deaths=match_deaths)
    posterior = classical.labelled(point.values).assign_coords(chain=[0], draw=[0])
    reported, seconds = posterior.isel(chain=0, draw=0, drop=True), {"point": time.perf_counter() - started}
    result = Fit(
        model,
        data,
        method,
        seed,
        reported,
        posterior,
        seconds,
        notices,
        estimator=point.estimator,
        reference=reference,
        requested=requested,
    )
    if method == "point":
        return replace(result, notices=(*notices, *map(notify, _point_notices(model, point))))
    run: _Run = {"tune": tune, "chains": chains or 4, "target_accept": target_accept}
    return _with_draws(result, design, classical, point.values, run, draws, cores, progress)


def default_model(data: MortalityData) -> str:
    """The name of the model that fits these data unless another is chosen."""
    return "joint" if len(data.populations) > 1 else "adaptive"


def suited_to(model: Model, data: MortalityData) -> Model:
    """The model, with a likelihood for rates in place of one for counts if the data hold only rates."""
    if data.has_counts or model.observable != "counts":
        return model
    # The classical models are published with unweighted least squares.
    likelihood = "weighted" if model.needs_priors else "gaussian"
    notify(f"The data hold rates but no counts, so {model.name} takes the {likelihood} likelihood.")
    return model.replace(likelihood=likelihood)


def _data_notices(model: Model, data: MortalityData) -> list[str]:
    handled = [span for term in model.terms if isinstance(term, CensusBreaks) for span in term.years or ()]
    kept_out = "The fit keeps this out of the trend, and goes on from the newest count."
    misread = (
        f"{model.name} reads this as a change in mortality. Select the years on one side of it, or use "
        "adaptive, joint or the term CensusBreaks."
    )
    notices = [f"{one} {kept_out if one.years in handled else misread}" for one in find_breaks(data)]
    if sums := summed_populations(data):
        notices.append(
            f"{listing(sums)} holds the sum of the other regions. It is fitted like them, and is left out of "
            "totals and ranks. To keep its deaths from informing the fit twice, select the other regions."
        )
    return notices


def _point_notices(model: Model, point: Estimate) -> list[str]:
    notices = []
    if model.needs_priors:
        baseline = BASELINES[model.baseline.name]
        notices.append(f"{model.name} needs its priors, so its point fit is {baseline}.")
    if model.priors:
        notices.append(
            f"A point fit uses no prior, so not that of {listing(model.priors)}: fit by NUTS or Laplace."
        )
    if point.fault:
        notices.append(
            f"The maximum-likelihood estimate of {model.baseline.name} does not exist or is unstable here: "
            f"{point.fault}. This is a regularised estimate, and its intervals are too narrow: fit by NUTS."
        )
    return notices


def _with_draws(
    baseline: Fit,
    design: Design,
    classical: Design,
    point: Draws,
    run: _Run,
    draws: int | None,
    cores: int | None,
    progress: bool,
) -> Fit:
    began = time.perf_counter()
    with stage("Building the model", progress):
        # These import PyMC, which a point fit never needs.
        from bayesmort.design.graph import graph_of
        from bayesmort.inference.laplace import approximate_graph
        from bayesmort.inference.nuts import sample_graph

        rough = rough_estimate(classical)
        graph = graph_of(design, rough)
        guide = graph_of(design, rough, guide=True).model if design.likelihood.has_kink else None
    built = time.perf_counter() - began
    sample = partial(sample_graph, guide=guide, checked=partial(_with_predictor, design), **run)
    # A dispersion's long tail is where the counts are as good as Poisson, whatever its value.
    approximate = partial(approximate_graph, nuisances=["dispersion"])
    samples = (approximate if baseline.method == "laplace" else sample)(
        graph.model,
        start=graph.start,
        scales=graph.scales,
        shapes=graph.shapes,
        blocks=graph.blocks,
        independent_blocks=not any(component.ties_populations for component in design.components),
        keep=graph.keep,
        draws=draws,
        seed=int(stream(baseline.seed, design.data.digest, "sampler").integers(2**31)),
        cores=cores,
        progress=progress,
    )
    sampled = _unshared(samples.posterior)
    for name in (name for component in design.components for name in component.bulky):
        sampled[name].values[:] = sampled[name].values.astype(np.float32)
    result = replace(
        baseline,
        posterior=_published(design, sampled, point),
        sampled=sampled,
        stats=samples.stats,
        diagnostics=samples.diagnostics,
        quality=samples.quality,
        seconds={**baseline.seconds, **samples.seconds, "compile": built + samples.seconds["compile"]},
        notices=(*baseline.notices, *samples.notices),
    )
    if result.advice:
        warnings.warn(result.advice, ConvergenceWarning, stacklevel=3)
    return result


def _unshared(posterior: xr.Dataset) -> xr.Dataset:
    return posterior.squeeze(SHARED, drop=True) if SHARED in posterior.dims else posterior


def _with_predictor(design: Design, posterior: xr.Dataset) -> xr.Dataset:
    """What is diagnosed: the parameters, and the predictor in cells spread over the grid."""
    sampled = _unshared(posterior)
    population, age, period = [
        np.unique(np.linspace(0, n - 1, most).round().astype(int))
        for n, most in zip(design.used.shape, CHECKED_SHAPE, strict=True)
    ]
    eta = design.predictor(design.unlabelled(sampled), Cells(design.frame, population, age, period))
    eta = eta.reshape(sampled.sizes["chain"], sampled.sizes["draw"], -1)
    spread = np.random.default_rng(0).permutation(eta.shape[-1])[:CHECKED_CELLS]
    return sampled.assign(log_rate=(("chain", "draw", "cell"), eta[..., spread]))


def _published(design: Design, sampled: xr.Dataset, point: Draws) -> xr.Dataset:
    draws = design.unlabelled(sampled)
    reference = None if design.model.needs_priors else point
    posterior = sampled.assign(design.labelled(publish(design, draws, reference), sampled.sizes["chain"]))
    calm = partial(calm_surface, design, draws, design.frame.time.count)
    for component in design.components:
        posterior = posterior.assign(component.reported(sampled, posterior, calm))
    return posterior
