"""Plots of a fit's parameters and of a forecast's indices."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import ModelError
from bayesmort.report.plots.style import INK, axes, colour, fan, mark_jump_off, plain

if TYPE_CHECKING:
    from bayesmort.forecast import Forecast
    from bayesmort.inference import Fit

Axis = Literal["age", "year", "cohort"]
AXES: tuple[Axis, ...] = ("age", "year", "cohort")


def curves(dataset: xr.Dataset) -> dict[str, dict[str, xr.DataArray]]:
    """The variables that run over age, year or cohort, each split into its rows: populations or groups."""
    found: dict[str, dict[str, xr.DataArray]] = {}
    for name, values in dataset.data_vars.items():
        if not values.dims or values.dims[-1] not in AXES:
            continue
        rows = [dim for dim in values.dims[:-1] if dim not in ("chain", "draw")]
        named = [dim for dim in rows if values.sizes[dim] > 1]
        found[str(name)] = {}
        for position in np.ndindex(*(values.sizes[dim] for dim in rows)):
            row = values.isel(dict(zip(rows, position, strict=True)))
            label = ", ".join(
                ("" if dim == "population" else f"{dim} ") + str(row[dim].item()) for dim in named
            )
            found[str(name)][label] = row
    return found


def _rows(dataset: xr.Dataset, name: str, population: str | None) -> dict[str, xr.DataArray]:
    available = curves(dataset)
    if name not in available:
        raise ModelError(f"There is no curve {name!r}: choose from {', '.join(available)}.")
    rows = available[name]
    if population is None or len(rows) == 1:
        return rows
    if population not in rows:
        raise ModelError(f"{name} has no row {population!r}: choose from {', '.join(rows)}.")
    return {population: rows[population]}


def _draw_rows(ax: Axes, rows: dict[str, xr.DataArray], levels: tuple[float, ...]) -> None:
    for number, (label, row) in enumerate(rows.items()):
        x = row[row.dims[-1]].values
        fan(ax, x, row.values.reshape(-1, len(x)), levels=levels, color=colour(number), label=label or None)
        ax.set_xlabel(str(row.dims[-1]))
    if len(rows) > 1:
        ax.legend(frameon=False, fontsize=8)


def parameter_curve(
    fit: "Fit", name: str, *, population: str | None = None, level: float = 90, ax: Axes | None = None
) -> Axes:
    """A parameter's posterior median and interval, with the point estimate dashed."""
    rows = _rows(fit.posterior, name, population)
    ax = axes(ax)
    _draw_rows(ax, rows, (level,))
    if fit.method != "point" and name in fit.point:
        for row in _rows(fit.point, name, population).values():
            ax.plot(row[row.dims[-1]], row, color=INK, linewidth=0.9, linestyle="--")
    ax.set_title(plain(f"{name}: {population}" if population else name), fontsize=10)
    return ax


def index_fan(
    forecast: "Forecast",
    name: str,
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """A period or cohort index, fitted and projected, with its 50% and `level` intervals."""
    indices = forecast.indices
    rows = _rows(indices, name, population)
    ax = axes(ax)
    _draw_rows(ax, rows, (50, level))
    if "year" in indices[name].dims:
        mark_jump_off(ax, forecast.years[0])
    ax.set_title(plain(f"{name}: {population}" if population else name), fontsize=10)
    return ax
