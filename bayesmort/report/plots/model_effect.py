"""Plots of the bootstrap's residuals, parameters and curves, and of an indicator across models."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from bayesmort.errors import ModelError
from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.plots.style import (
    GREY,
    INK,
    axes,
    band,
    colour,
    fan,
    legend,
    one_population,
    plain,
    threads,
    title,
)
from bayesmort.results import Fit
from bayesmort.studies.bootstrap import Bootstrap
from bayesmort.surfaces.surface import RateSurface


def residual_contour(
    residuals: NDArray[np.float64], ages: ArrayLike, years: ArrayLike, *, ax: Axes | None = None
) -> Axes:
    """Residuals (age, year), original or resampled: a good block keeps the size of their patches."""
    ax, limit = axes(ax), np.nanquantile(np.abs(residuals), 0.98)
    filled = ax.contourf(years, ages, residuals, np.linspace(-limit, limit, 12), cmap="RdBu_r", extend="both")
    ax.figure.colorbar(filled, ax=ax, format="%.2f")
    ax.locator_params(axis="x", integer=True, nbins=4)
    ax.set(xlabel="Year", ylabel="Age")
    return ax


def residual_correlogram(residuals: NDArray[np.float64], lags: int = 10, *, ax: Axes | None = None) -> Axes:
    """The correlation of residuals (age, year) at each distance along ages and along years."""
    ax, centred = axes(ax), residuals - np.nanmean(residuals)
    for number, (name, values) in enumerate((("ages", centred), ("years", centred.T))):
        steps = np.arange(1, min(lags, len(values) - 1) + 1)
        correlations = [np.nanmean(values[lag:] * values[:-lag]) / np.nanvar(values) for lag in steps]
        ax.plot(steps, correlations, "o-", color=colour(number), label=f"across {name}")
    ax.set(xlabel="Lag", ylabel="Correlation")
    legend(ax)
    return ax


def bootstrap_parameter(
    bootstrap: Bootstrap, fit: Fit, name: str, *, level: float = 90, ax: Axes | None = None
) -> Axes:
    """The refits' median and `level`% interval of one parameter, with the fit's own estimate dashed."""
    curves = {str(key): values.squeeze(drop=True) for key, values in bootstrap.parameters.items()}
    if name not in (known := [key for key, values in curves.items() if values.ndim == 2]):
        raise ModelError(f"No curve {name!r}: choose from {', '.join(known)}.")
    ax, along = axes(ax), curves[name].dims[-1]
    fan(ax, curves[name][along], curves[name], levels=[level], label="refits")
    ax.plot(curves[name][along], fit.point[name].squeeze(), "--", color=INK, linewidth=1, label="estimate")
    ax.set_xlabel(str(along).capitalize())
    title(ax, name)
    legend(ax)
    return ax


def _curves_of(curves: pd.DataFrame, indicator: str, ax: Axes | None) -> tuple[pd.DataFrame, Axes]:
    """One indicator's rows in the units shown, and axes that are labelled for it."""
    if indicator not in (known := list(curves.indicator.unique())):
        raise ModelError(f"The study has no {indicator!r}: choose from {', '.join(known)}.")
    ax, about, rows = axes(ax), indicator_label(indicator), curves[curves.indicator == indicator]
    ax.set(xlabel="Year", ylabel=plain(about.unit))
    ax.locator_params(axis="x", integer=True, nbins=5)
    title(ax, about.title)
    return rows.assign(value=about.factor * rows.value), ax


def bootstrap_curves(
    curves: pd.DataFrame, indicator: str = "e0", *, outliers: bool = True, ax: Axes | None = None
) -> Axes:
    """Every refit's projection in a study's `curves`, coloured by model. Outliers are dotted, or left out."""
    rows, ax = _curves_of(curves, indicator, ax)
    for number, (model, own) in enumerate(rows.groupby("model", sort=False)):
        lines = own.pivot(index=["outlier", "source", "replicate"], columns="year", values="value")
        outlying = lines.index.get_level_values("outlier").to_numpy(bool)
        threads(ax, lines.columns, lines[~outlying], colour(number))
        ax.plot([], color=colour(number), label=model)
        if outliers:
            ax.plot(lines.columns, lines[outlying].to_numpy().T, ":", color=colour(number), linewidth=1.2)
    # The automatic place for a legend takes no notice of the threads.
    rising = rows.groupby("year").value.mean().diff().sum() >= 0
    ax.legend(frameon=False, fontsize=9, loc="upper left" if rising else "upper right")
    return ax


def mean_curves(curves: pd.DataFrame, indicator: str = "e0", *, ax: Axes | None = None) -> Axes:
    """Each model's mean projection in a study's `curves`, without the outliers."""
    rows, ax = _curves_of(curves, indicator, ax)
    for number, (model, own) in enumerate(rows[~rows.outlier].groupby("model", sort=False)):
        by_source = own.groupby(["year", "source"]).value.mean()
        ax.plot(by_source.groupby("year").mean(), color=colour(number), label=model)
    legend(ax)
    return ax


def lorenz_curves(
    surface: RateSurface, years: Sequence[int], *, population: str | None = None, ax: Axes | None = None
) -> Axes:
    """The median Lorenz curve of the length of life in each year, from a fit or a forecast."""
    population, ax = one_population(surface.data.populations, population), axes(ax, (5.0, 4.5))
    for number, year in enumerate(years):
        curve = surface.lorenz_curve(year).sel(population=population, year=year).median("draw")
        shares = (np.append(0, curve[name]) for name in ("deaths", "years_lived"))
        ax.plot(*shares, color=colour(number), linewidth=1.3, label=str(year))
    ax.plot([0, 1], [0, 1], ":", color=GREY, label="equal lives")
    ax.set(xlabel="Share of people, shortest lives first", ylabel="Share of years lived")
    ax.set(xticks=np.linspace(0, 1, 6), yticks=np.linspace(0, 1, 6))
    title(ax, "Lorenz curve", population)
    legend(ax)
    return ax


def indicator_bands(
    table: pd.DataFrame, by: tuple[str, ...] = ("model", "window"), *, ax: Axes | None = None
) -> Axes:
    """A band for each group of a `model_risk` table, or of any with its columns, and its benchmark."""
    ax, factor = axes(ax), indicator_label(table.indicator.iloc[0]).factor
    for number, (labels, rows) in enumerate(table.groupby(list(by), sort=False)):
        lower, median, upper = (factor * rows[column] for column in ("lower", "median", "upper"))
        band(ax, rows.year, lower, median, upper, color=colour(number), label=" ".join(labels))
    if "benchmark" in table:
        ax.plot(
            factor * table.groupby("year").benchmark.first().dropna(), "ko", markersize=4, label="benchmark"
        )
    title(ax, indicator_label(table.indicator.iloc[0]).title)
    ax.set(xlabel="Year", ylabel=plain(indicator_label(table.indicator.iloc[0]).unit))
    legend(ax)
    return ax
