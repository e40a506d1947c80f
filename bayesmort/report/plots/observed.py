"""A first look at data."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from bayesmort.data import MortalityData
from bayesmort.report.labels import span_label
from bayesmort.report.plots.style import colour, plain

_MOST_POPULATIONS = 4
_LINES = 5


def observed_rates(data: MortalityData) -> Figure:
    """The observed rates by age in a few years, and by year at a few ages, for the first four populations.

    Cells that are masked or have no deaths leave gaps.
    """
    shown = data.populations[:_MOST_POPULATIONS]
    rates = data.central_rates().values[: len(shown)]
    figure, grid = plt.subplots(
        len(shown), 2, figsize=(11, 0.4 + 3.2 * len(shown)), layout="constrained", squeeze=False
    )
    years = [span_label(year, data.time.step) for year in data.years]
    ages = [span_label(age, width) for age, width in zip(data.ages, data.age_widths, strict=True)]
    for (by_age, by_year), population, own in zip(grid, shown, rates, strict=True):
        positive = np.where(own > 0, own, np.nan)
        _lines(by_age, data.ages, positive.T, years, "Age", f"{population}: by age")
        _lines(by_year, data.years, positive, ages, "Year", f"{population}: over time")
    rest = f" (the first {len(shown)} of {len(data.populations)} populations)" * (data.populations != shown)
    figure.suptitle(plain(f"Death rates in {data.source}{rest}"), fontsize=11)
    return figure


def _lines(
    ax: Axes, x: NDArray[np.int64], rows: NDArray[np.float64], labels: list[str], across: str, title: str
) -> None:
    """A few evenly spaced rows, from among those that are at least half as full as the fullest."""
    ax.set(xlabel=across, ylabel="Central death rate")
    ax.set_title(plain(title), fontsize=10)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
    filled = np.isfinite(rows).sum(axis=1)
    if not filled.any():
        return
    candidates = np.flatnonzero(filled >= filled.max() / 2)
    chosen = np.unique(candidates[np.linspace(0, len(candidates) - 1, _LINES).round().astype(int)])
    for number, row in enumerate(chosen):
        ax.semilogy(x, rows[row], ".-", color=colour(number), linewidth=1.1, markersize=3, label=labels[row])
    ax.grid(color="#e3e7ec", linewidth=0.7)
    ax.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
