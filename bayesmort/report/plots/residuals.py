"""Plots of where a fit misses its data."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import ModelError
from bayesmort.report.plots.style import COLOURS, INK, axes, one_population, plain

if TYPE_CHECKING:
    from bayesmort.inference import Fit

STRONGEST_COLOUR = 4.0


def _residuals(source: "Fit | xr.DataArray") -> xr.DataArray:
    return source if isinstance(source, xr.DataArray) else source.residuals()


def residual_map(
    fit: "Fit | xr.DataArray", *, population: str | None = None, colorbar: bool = True, ax: Axes | None = None
) -> Axes:
    """Scaled residuals, of a fit or as given, over year and age. Cells left out of the fit are grey."""
    residuals = _residuals(fit)
    population = one_population(list(residuals.population.values), population)
    ax = axes(ax)
    limits = {"vmin": -STRONGEST_COLOUR, "vmax": STRONGEST_COLOUR}
    values = residuals.sel(population=population)
    mesh = ax.pcolormesh(values.year, values.age, values, cmap="RdBu_r", shading="nearest", **limits)  # type: ignore[arg-type]
    ax.set(xlabel="year", ylabel="age", facecolor="#b9c2cc")
    ax.grid(False)
    ax.set_title(plain(population), fontsize=10)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label="scaled residual", extend="both")
    return ax


def residuals_by(
    fit: "Fit | xr.DataArray",
    by: Literal["age", "year", "cohort"],
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Scaled residuals against age, year or cohort, with their mean; all populations unless one is named."""
    if by not in ("age", "year", "cohort"):
        raise ModelError(f"Residuals are plotted by age, year or cohort, not {by!r}.")
    residuals = _residuals(fit)
    if population is not None:
        residuals = residuals.sel(population=[one_population(list(residuals.population.values), population)])
    cells = residuals.to_series().dropna().rename("residual").reset_index()
    cells["cohort"] = cells.year - cells.age
    ax = axes(ax)
    opacity = float(np.clip(1500 / len(cells), 0.05, 0.6))
    ax.plot(cells[by], cells.residual, ".", markersize=2.5, alpha=opacity, color=COLOURS[0], rasterized=True)
    ax.axhline(0, color=INK, linewidth=0.7)
    ax.plot(cells.groupby(by).residual.mean(), color=COLOURS[1], linewidth=1.4)
    ax.set(xlabel=by, ylabel="scaled residual")
    ax.set_title(plain(population or ""), fontsize=10)
    return ax


def mape_by_population(fit: "Fit", *, ax: Axes | None = None) -> Axes:
    """Each population's mean absolute percentage error of the fitted central rates."""
    mape = fit.measures(by_population=True)["mape"].sort_values()
    ax = axes(ax, (7.0, 1.0 + 0.24 * len(mape)))
    ax.barh([plain(label) for label in mape.index], mape, color=COLOURS[0])
    ax.set_xlabel("MAPE of the central rates, %")
    return ax
