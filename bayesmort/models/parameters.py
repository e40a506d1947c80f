"""Parameters as labelled datasets and as plain arrays, and the predictor that they give."""

import numpy as np
import xarray as xr

from bayesmort.models.departures import Smooth, between_knots
from bayesmort.models.design import Design
from bayesmort.models.dynamics import shock_basis, shock_calendar
from bayesmort.models.likelihoods import likelihood_of

Arrays = dict[str, np.ndarray]


def layout(design: Design) -> dict[str, tuple[str | None, ...]]:
    """The dims of the predictor's parameters; None is the single row that all populations share."""
    dims: dict[str, tuple[str | None, ...]] = {"alpha": ("population", "age")} if design.model.level else {}
    for term in design.all_terms:
        if term.fixed is None:
            dims[term.age_name] = (term.age_dim, "age")
        dims[term.index_name] = (term.index_dim, "cohort" if term is design.cohort_term else "year")
    if extra := likelihood_of(design.model).extra:
        dims[extra] = ("population",)
    return dims


def labelled(design: Design, params: Arrays, leading: tuple[str, ...] = ()) -> xr.Dataset:
    variables = {}
    for name, dims in layout(design).items():
        values = params[name] if dims[0] else params[name][..., 0, :]
        variables[name] = (*leading, *filter(None, dims)), values
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {dim: list(design.coords[dim]) for dim in design.coords if dim in dataset.dims}
    )


def unlabelled(design: Design, dataset: xr.Dataset) -> Arrays:
    """Every variable as an array, chains joined on one leading axis and shared rows restored."""
    arrays = {str(name): variable.values for name, variable in dataset.data_vars.items()}
    if "chain" in dataset.dims:
        arrays = {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}
    for name, dims in layout(design).items():
        if dims[0] is None and name in arrays:
            arrays[name] = arrays[name][..., None, :]
    return arrays


def smooth_of(design: Design, params: Arrays) -> Smooth | None:
    """The model's smooth surface if these are its draws; its point estimate has the period terms."""
    smooth = design.model.smooth
    return smooth if smooth and f"{smooth.departures[0].name}_path" in params else None


def long_run_trend(design: Design, age: np.ndarray, year: np.ndarray) -> np.ndarray:
    assert design.model.smooth is not None
    improvement = between_knots(np.array(design.model.smooth.improvement), design.data.ages)
    return improvement[age] * (year - (len(design.years) - 1) / 2)


def cohort_positions(design: Design, age: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Birth years, counted from that of the oldest age in the first year."""
    return year + (design.data.ages[-1] - design.data.ages[age]).astype(int)


def surface(
    design: Design, params: Arrays, population: np.ndarray, age: np.ndarray, year: np.ndarray
) -> np.ndarray:
    """The predictor (draw, ...) at broadcastable positions; indices may run on past the fitted years."""
    eta = params["alpha"][:, population, age] if design.model.level else np.zeros(())
    smooth = smooth_of(design, params)
    if smooth:
        eta = eta + long_run_trend(design, age, year)
        for departure in smooth.departures:
            time = cohort_positions(design, age, year) if departure.axis == "cohort" else year
            loadings, path = departure.loadings(design.data.ages), params[f"{departure.name}_path"]
            eta = eta + np.einsum("k...,dk...->d...", loadings[:, age], path[:, :, time], optimize=True)
    for term in [] if smooth else design.all_terms:
        index, time = params[term.index_name], year
        if term is design.cohort_term:
            born = design.years[0] + year - design.data.ages[age].astype(int)
            time = np.clip(born - design.cohorts[0], 0, index.shape[-1] - 1)
        loading = (
            term.fixed[age]
            if term.fixed is not None
            else params[term.age_name][:, term.age_of[population], age]
        )
        eta = eta + loading * index[:, term.index_of[population], time]
    if "shock" in params:
        basis = shock_basis(design.data.ages)
        for number, position in enumerate(shock_calendar(design).argmax(axis=1)):
            if (hit := year == position).any():
                eta = eta + hit * (params["shock"][:, :, number] @ basis)[:, population, age]
    return eta
