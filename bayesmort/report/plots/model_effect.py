"""Plots of the bootstrap's residuals, and of an indicator across models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from bayesmort.report.labels import indicator_label
from bayesmort.report.plots.style import axes, band, colour, legend, plain, title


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
