"""Plots of the bootstrap's residuals, and of an indicator across models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.report.plots.style import axes, band, colour


def residual_contour(
    residuals: np.ndarray, ages: np.ndarray, years: np.ndarray, *, ax: Axes | None = None
) -> Axes:
    """Residuals (age, year), original or resampled: a good block keeps the size of their patches."""
    ax, limit = axes(ax), np.nanquantile(np.abs(residuals), 0.98)
    filled = ax.contourf(years, ages, residuals, np.linspace(-limit, limit, 12), cmap="RdBu_r", extend="both")
    ax.figure.colorbar(filled, ax=ax, format="%.2f")
    ax.locator_params(axis="x", integer=True, nbins=4)
    ax.set(xlabel="year", ylabel="age")
    return ax


def residual_correlogram(residuals: np.ndarray, lags: int = 10, *, ax: Axes | None = None) -> Axes:
    """The correlation of residuals (age, year) at each distance along ages and along years."""
    ax, centred = axes(ax), residuals - np.nanmean(residuals)
    for number, (name, values) in enumerate((("ages", centred), ("years", centred.T))):
        steps = np.arange(1, min(lags, len(values) - 1) + 1)
        correlations = [np.nanmean(values[lag:] * values[:-lag]) / np.nanvar(values) for lag in steps]
        ax.plot(steps, correlations, "o-", color=colour(number), label=f"across {name}")
    ax.set(xlabel="lag", ylabel="correlation")
    ax.legend(frameon=False)
    return ax


def indicator_bands(
    table: pd.DataFrame, by: tuple[str, ...] = ("model", "window"), *, ax: Axes | None = None
) -> Axes:
    """A band for each group of a `model_risk` table, or of any with its columns, and its benchmark."""
    ax = axes(ax)
    for number, (labels, rows) in enumerate(table.groupby(list(by), sort=False)):
        band(
            ax,
            rows.year,
            rows.lower,
            rows["median"],
            rows.upper,
            color=colour(number),
            label=" ".join(labels),
        )
    if "benchmark" in table:
        ax.plot(table.groupby("year").benchmark.first().dropna(), "ko", markersize=4, label="benchmark")
    ax.locator_params(axis="x", integer=True, nbins=5)
    ax.set(xlabel="year", ylabel=table.indicator.iloc[0])
    ax.legend(frameon=False)
    return ax
