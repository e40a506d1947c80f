"""Plots of a fit's parameters and of a forecast's indices."""

from itertools import product
from typing import Literal

import xarray as xr
from matplotlib.axes import Axes

from bayesmort.data.selection import listing
from bayesmort.errors import ModelError
from bayesmort.report.labels import parameter_label
from bayesmort.report.plots.style import INK, axes, colour, fan, legend, mark_jump_off, threads, title
from bayesmort.results import Fit, Forecast

Axis = Literal["age", "year", "cohort"]
AXES: tuple[Axis, ...] = ("age", "year", "cohort")
AXIS_LABELS = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
MOST_FANS = 4
SELF_NAMING = ("population", "by_sex", "by_region")  # dims whose labels need no heading


def curve_names(dataset: xr.Dataset) -> list[str]:
    """The variables that run over age, year or cohort, and over only one of them."""
    return [
        str(name)
        for name, values in dataset.data_vars.items()
        if values.dims and values.dims[-1] in AXES and not set(values.dims[:-1]) & set(AXES)
    ]


def _curve(dataset: xr.Dataset, name: str, population: str | None) -> xr.DataArray:
    """The variable as (draw, row, x), where the rows are its populations or groups."""
    if name not in curve_names(dataset):
        raise ModelError(f"There is no curve {name!r}: choose from {', '.join(curve_names(dataset))}.")
    values = dataset[name]
    x, dims = values.dims[-1], [dim for dim in values.dims[:-1] if dim not in ("chain", "draw")]
    names = [
        [
            str(key) if dim in SELF_NAMING else f"{str(dim).replace('_', ' ')} {key}"
            for key in values[dim].values
        ]
        for dim in dims
        if values.sizes[dim] > 1
    ]
    labels = [", ".join(parts) for parts in product(*names)]
    rows = values.transpose(..., *dims, x).values.reshape(-1, len(labels), values.sizes[x])
    curve = xr.DataArray(rows, {"row": labels, x: values[x].values}, ("draw", "row", x), name, values.attrs)
    if population is None or len(labels) == 1:
        return curve
    if population not in labels:
        raise ModelError(f"{name} has no row {population!r}: choose from {listing(labels)}.")
    return curve.sel(row=[population])


def _draw(ax: Axes, curve: xr.DataArray, levels: tuple[float, ...], population: str | None) -> None:
    x, labels = curve[curve.dims[-1]], curve.row.values
    if len(labels) > MOST_FANS:
        threads(ax, x, curve.values.mean(axis=0))
    else:
        for number, label in enumerate(labels):
            fan(ax, x, curve[:, number], levels=levels, color=colour(number), label=label or None)
        if len(labels) > 1:
            legend(ax)
    ax.set(xlabel=AXIS_LABELS[str(x.name)], ylabel=str(curve.name))
    title(ax, parameter_label(curve), population)


def parameter_curve(
    fit: Fit, name: str, *, population: str | None = None, level: float = 90, ax: Axes | None = None
) -> Axes:
    """A parameter's posterior median and interval, with the point estimate dashed.

    Parameters
    ----------
    fit : Fit
        By any method.
    name : str
        A parameter that runs over age, year or cohort.
    population : str, optional
        By default all are overlaid; more than four as thin lines of their means.
    level : float
        Of the interval, in percent.
    ax : Axes, optional
        Where to draw.
    """
    curve, ax = _curve(fit.posterior, name, population), axes(ax)
    _draw(ax, curve, (level,), population)
    if fit.method != "point" and name in fit.point and curve.sizes["row"] <= MOST_FANS:
        point = _curve(fit.point, name, population)
        ax.plot(point[point.dims[-1]], point.values[0].T, color=INK, linewidth=0.9, linestyle="--")
    return ax


def index_fan(
    forecast: Forecast[Fit],
    name: str,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """A period or cohort index, fitted and projected. The parameters are those of `parameter_curve`."""
    return projected_curve(forecast.indices, name, forecast.years[0], population, level, axes(ax))


def projected_curve(
    curves: xr.Dataset, name: str, first_year: int, population: str | None, level: float, ax: Axes
) -> Axes:
    """One of some fitted and projected curves, whose projected years start with `first_year`."""
    curve = _curve(curves, name, population)
    _draw(ax, curve, (50, level), population)
    if "year" in curve.dims:
        mark_jump_off(ax, first_year)
    return ax
