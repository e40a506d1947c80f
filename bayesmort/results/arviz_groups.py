"""A fit as ArviZ's groups, in a form that PyMC's own functions accept too."""

import numpy as np
import xarray as xr

from bayesmort.data.grid import Floats
from bayesmort.design.design import Design
from bayesmort.errors import ModelError
from bayesmort.inference.point.estimators import rough_estimate
from bayesmort.models.frame import SHARED
from bayesmort.results.criteria import Assessed
from bayesmort.results.prior import PRIOR_DRAWS, prior_draws
from bayesmort.streams import stream


def to_arviz(
    fit: Assessed,
    log_likelihood: bool,
    observed_data: bool,
    posterior_predictive: bool,
    prior_predictive: bool,
    published: bool,
) -> xr.DataTree:
    """See `Fit.to_arviz`."""
    import arviz

    if fit.sampled is None:
        raise ModelError("A point fit has no posterior for ArviZ: fit with the nuts method.")
    design, posterior = fit.design, fit.posterior if published else fit.sampled
    groups = {"posterior": posterior.assign(_free_variables(fit, posterior))}
    if fit.stats is not None:
        groups["sample_stats"] = fit.stats
    if log_likelihood:
        groups["log_likelihood"] = _by_cell(design, fit.pointwise_log_likelihood())
    if observed_data or posterior_predictive or prior_predictive:
        groups["observed_data"] = _by_cell(design, design.response[design.used])
    if posterior_predictive:
        replicates = fit.replicate().reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
        groups["posterior_predictive"] = _by_cell(design, replicates.astype(float))
    if prior_predictive:
        groups["prior"], draws = prior_draws(design, PRIOR_DRAWS, fit.seed)
        eta, extra = (
            design.predictor(draws, design.frame.cells())[:, design.used],
            design.extra(draws, np.nonzero(design.used)[0]),
        )
        with np.errstate(all="ignore"):
            drawn = design.likelihood.draw(
                stream(fit.seed, "prior"), design.exposure[design.used], eta, extra
            )
        groups["prior_predictive"] = _by_cell(design, drawn[None].astype(float))
    older = arviz.__version__.startswith("0.")
    return arviz.InferenceData(**groups) if older else xr.DataTree.from_dict(groups)  # type: ignore[arg-type, return-value]


def _free_variables(fit: Assessed, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """The graph's free variables as it has them. PyMC would draw any that are missing from their priors."""
    from bayesmort.design.graph import graph_of

    design, draws = fit.design, fit.parameters()
    model = graph_of(design, rough_estimate(Design(fit.model, fit.data, classical=True))).model
    rebuilt = {
        name: values for part in design.components for name, values in part.free_variables(draws).items()
    }
    found = {}
    for name in (variable.name for variable in model.free_RVs):
        dims = model.named_vars_to_dims.get(name, ())
        coords = {dim: list(model.coords[dim]) for dim in dims}
        if name in posterior and SHARED in dims:
            found[name] = posterior[name].expand_dims({SHARED: coords[SHARED]}, axis=2)
        elif name not in posterior:
            values = rebuilt[name].reshape(
                posterior.sizes["chain"], posterior.sizes["draw"], *map(len, coords.values())
            )
            found[name] = xr.DataArray(values, coords, ("chain", "draw", *dims))
    return found


def _by_cell(design: Design, values: Floats) -> xr.Dataset:
    """Values over the used cells, each labelled by its population, age and year."""
    population, age, time = np.nonzero(design.used)
    labels = {
        "cell_population": np.array(design.data.populations)[population],
        "cell_age": design.frame.ages[age],
        "cell_year": design.years[time],
    }
    coords = {name: ("cell", column) for name, column in labels.items()}
    coords["cell"] = (
        "cell",
        np.array([", ".join(map(str, cell)) for cell in zip(*labels.values(), strict=True)]),
    )
    dims = ("chain", "draw", "cell")[-values.ndim :]
    numbered = {dim: (dim, np.arange(length)) for dim, length in zip(dims[:-1], values.shape, strict=False)}
    return xr.Dataset({"observed": (dims, values)}, coords | numbered)
