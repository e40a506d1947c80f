"""Plots of where a fit misses its data."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from bayesmort.errors import ModelError
from bayesmort.report.plots.parameters import AXIS_LABELS
from bayesmort.report.plots.style import COLOURS, INK, axes, one_population, short, title
from bayesmort.results import Fit

STRONGEST_COLOUR = 4.0
MOST_DOTS = 20_000


def _residuals(source: Fit | xr.DataArray) -> xr.DataArray:
    return source if isinstance(source, xr.DataArray) else source.residuals()


def residual_map(
    fit: Fit | xr.DataArray, *, population: str | None = None, colorbar: bool = True, ax: Axes | None = None
) -> Axes:
    """Scaled residuals over year and age. Cells left out of the fit are grey.

    Parameters
    ----------
    fit : Fit or DataArray
        A fit, or residuals (population, age, year).
    population : str, optional
        Needed when there are several.
    colorbar : bool
        Whether to draw the scale.
    ax : Axes, optional
        Where to draw.
    """
    residuals = _residuals(fit)
    population = one_population(list(residuals.population.values), population)
    ax, values, norm = axes(ax), residuals.sel(population=population), CenteredNorm(0, STRONGEST_COLOUR)
    mesh = ax.pcolormesh(
        values.year, values.age, values, cmap="RdBu_r", norm=norm, shading="nearest", rasterized=True
    )
    ax.set(xlabel="Year", ylabel="Age", facecolor="#b9c2cc")
    ax.grid(False)
    title(ax, "Residuals", population)
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label="Scaled residual", extend="both")
    return ax


def residuals_by(
    fit: Fit | xr.DataArray,
    by: Literal["age", "year", "cohort"],
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Scaled residuals against age, year or cohort, with their mean; all populations unless one is named.

    Of over 20,000 residuals, a random 20,000 are dots; the mean is of all.
    """
    if by not in AXIS_LABELS:
        raise ModelError(f"Residuals are plotted by age, year or cohort, not {by!r}.")
    residuals = _residuals(fit)
    if population is not None:
        residuals = residuals.sel(population=[one_population(list(residuals.population.values), population)])
    cells = residuals.to_series().dropna().rename("residual").reset_index()
    cells["cohort"] = cells.year - cells.age
    ax, dots = axes(ax), cells.sample(min(len(cells), MOST_DOTS), random_state=0)
    opacity = float(np.clip(1500 / len(dots), 0.05, 0.6))
    ax.plot(dots[by], dots.residual, ".", markersize=2.5, alpha=opacity, color=COLOURS[0], rasterized=True)
    ax.axhline(0, color=INK, linewidth=0.7)
    ax.plot(cells.groupby(by).residual.mean(), color=COLOURS[1], linewidth=1.4)
    ax.set(xlabel=AXIS_LABELS[by], ylabel="Scaled residual")
    title(ax, f"Residuals by {by}", population)
    return ax


def mape_by_population(fit: Fit | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each population's mean absolute percentage error of the central rates, from a fit or its `measures`."""
    measures = fit if isinstance(fit, pd.DataFrame) else fit.measures(by_population=True)
    mape = measures["mape"].sort_values()
    ax = axes(ax, (7.0, 1.0 + 0.24 * len(mape)))
    ax.barh(np.arange(len(mape)), mape, color=COLOURS[0])
    ax.set_yticks(np.arange(len(mape)), map(short, mape.index), fontsize=9)
    ax.set(xlabel="Mean error of the fitted rates (MAPE, %)", ylim=(-0.7, len(mape) - 0.3))
    return ax


def actual_to_expected(
    fit: Fit,
    by: Literal["age", "year"] = "age",
    *,
    population: str | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Deaths in percent of those expected at the reference's rates, with Poisson intervals.

    Parameters
    ----------
    fit : Fit
        Made with a reference.
    by : {"age", "year"}
        The horizontal axis.
    population : str, optional
        Needed when there are several.
    level : float
        Of the intervals, in percent.
    ax : Axes, optional
        Where to draw.
    """
    population, table = one_population(fit.data.populations, population), fit.actual_to_expected(by, level)
    table, ax = table[table.region + " " + table.sex == population], axes(ax)
    ax.vlines(table[by], 100 * table.lower, 100 * table.upper, COLOURS[0], alpha=0.5)
    ax.plot(table[by], 100 * table.ratio, "o", markersize=4, color=COLOURS[0])
    ax.axhline(100, color=INK, linewidth=0.7)
    # An age with hardly any lives has an interval that would dwarf the rest.
    highest = max(1.1, 1.05 * table.ratio.max(), min(1.05 * table.upper.max(), 2 * table.upper.median()))
    ax.set(xlabel=AXIS_LABELS[by], ylabel="% of expected", ylim=(0, 100 * highest))
    title(ax, f"Actual deaths by {by}", population)
    return ax
