"""Plots of an experience study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.data.grid import REFERENCE_RATE
from bayesmort.report.plots.style import GREY, INK, axes, band, colour, legend, rate_axis, short, title
from bayesmort.results import Fit
from bayesmort.surfaces.summaries import statistics

MOST_TICKS = 8


def by_age(cells: pd.DataFrame, column: str, ax: Axes | None = None) -> Axes:
    """The deaths or the exposure of each sex, by age."""
    ax = axes(ax)
    for number, (sex, own) in enumerate(cells.groupby("sex")):
        sums = own.groupby("age")[column].sum()
        sums = sums.reindex(range(sums.index.min(), sums.index.max() + 1), fill_value=0)
        ax.stairs(
            sums, [*sums.index, sums.index[-1] + 1], color=colour(number), linewidth=1.5, label=str(sex)
        )
    ax.set(xlabel="Age", ylabel="Years" if column == "exposure" else "Deaths")
    title(ax, f"{column.capitalize()} by age")
    legend(ax)
    return ax


def by_month(months: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Deaths in each month, beside those that the whole study's crude rate gives."""
    ax, first = axes(ax), pd.Period(months["month"].iloc[0], "M")
    edges = first.year + (first.month - 1 + np.arange(len(months) + 1)) / 12
    steady = months["exposure"] * months["deaths"].sum() / (months["exposure"].sum() or 1)
    ax.stairs(months["deaths"], edges, fill=True, color=colour(0), alpha=0.55, label="deaths")
    ax.plot(edges[:-1] + 1 / 24, steady, color=INK, linewidth=1, label="at the overall rate")
    ax.set(ylabel="Deaths")
    ax.margins(y=0.3)
    ax.ticklabel_format(useOffset=False)
    title(ax, "Deaths by month")
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="upper left")
    return ax


def ratios_by_level(rows: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """One factor's rows of actual against expected deaths, with their intervals."""
    ax, levels = axes(ax), pd.Index(rows["level"].unique())
    weights = rows["weight"].nunique()
    for number, (weight, own) in enumerate(rows.groupby("weight", sort=False)):
        at = levels.get_indexer(own["level"]) + 0.24 * (number - (weights - 1) / 2)
        ax.vlines(at, 100 * own["lower"], 100 * own["upper"], colour(number), alpha=0.6)
        ax.plot(at, 100 * own["ratio"], "o", markersize=4, color=colour(number), label=f"by {weight}")
    ax.axhline(100, color=INK, linewidth=0.7)
    step = -(-len(levels) // MOST_TICKS) if rows["factor"].iloc[0] in ("age", "year") else 1
    ax.set_xticks(range(0, len(levels), step), list(map(short, levels[::step])))
    if sum(map(len, levels[::step])) > 40:
        for label in ax.get_xticklabels():
            label.set(rotation=35, horizontalalignment="right")
    # A level with hardly any lives has an interval that would dwarf the rest.
    highest = max(1.1, min(1.05 * rows["upper"].max(), 2 * rows["upper"].median()))
    ax.set(ylabel="% of expected", ylim=(0, 100 * highest), xlim=(-0.6, len(levels) - 0.4))
    title(ax, f"Actual deaths by {rows['factor'].iloc[0]}")
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="lower center")
    return ax


def fitted_by_age(fit: Fit, sex: str, level: float = 90, ax: Axes | None = None) -> Axes:
    """One sex's crude and fitted rates over all years and levels, weighted by its exposure."""
    ax, data = axes(ax), fit.data
    rows = np.flatnonzero(data.observed.sex.values == sex)
    exposure = np.where(fit.used, data.central_exposure, 0)[rows]
    exposed = exposure.sum(axis=(0, 2)) > 0
    some = slice(None, None, max(1, fit.n_draws // 500))
    fitted = sum(
        (fit.central_rates(draws=some, population=data.populations[row]).values[:, 0] * own).sum(axis=2)
        for row, own in zip(rows, exposure, strict=True)
    )
    ages, years = data.ages[exposed], exposure.sum(axis=(0, 2))[exposed]
    _, median, lower, upper = statistics(np.asarray(fitted)[:, exposed] / years, level)
    band(ax, ages, lower, median, upper, label="fitted")
    crude = np.where(fit.used, data.deaths, 0)[rows].sum(axis=(0, 2))[exposed] / years
    ax.plot(ages[crude > 0], crude[crude > 0], "o", markersize=3, color=INK, label="crude")
    if REFERENCE_RATE in data.covariates:
        expected = (data.covariates[REFERENCE_RATE].values[rows] * exposure).sum(axis=(0, 2))[exposed]
        ax.plot(ages, expected / years, color=GREY, linestyle="--", label="reference")
    rate_axis(ax)
    ax.set(xlabel="Age")
    title(ax, "Death rates", sex)
    legend(ax)
    return ax
