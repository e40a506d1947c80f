"""Comparisons, predictive checks and backtests."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort.errors import ModelError
from bayesmort.evaluation import Backtest, PredictiveChecks, TrackRecord
from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.labels import target_label
from bayesmort.report.plots.style import (
    INK,
    axes,
    band,
    colour,
    legend,
    mark_jump_off,
    one_population,
    short,
    title,
)

SCORE_TITLES = {
    "coverage50": "Coverage of the 50% interval",
    "coverage90": "Coverage of the 90% interval",
    "crps": "CRPS",
    "interval_score90": "Interval score",
    "log_score": "Log score",
}


def comparison_gaps(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How far each fit of `compare` lies behind the best."""
    ax = axes(ax, (7.0, 1.2 + 0.35 * len(table)))
    rows = -np.arange(len(table))
    if "diff_loo" in table:
        ax.errorbar(table.diff_loo, rows, xerr=2 * table.se_diff_loo, fmt="o", color=colour(0), label="LOO")
        ax.plot(table.diff_waic, rows, "x", color=colour(1), label="WAIC", zorder=3)
        ax.set_xlabel("elpd less the best fit's (higher is better),\nwith two standard errors")
    else:
        for number, (criterion, marker) in enumerate({"AIC": "o", "AICc": "x", "BIC": "s"}.items()):
            ax.plot(table[f"delta_{criterion.lower()}"], rows, marker, color=colour(number), label=criterion)
        ax.set_xlabel("Criterion less the best fit's\n(lower is better)")
    ax.set_yticks(rows, [short(name) for name in table.index])
    ax.set_ylim(rows[-1] - 0.6, 0.6)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def pareto_k_map(cells: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each age and year's largest Pareto k over populations, from `pointwise_elpd`; high ones are crossed."""
    ax = axes(ax)
    grid = cells.pareto_k.clip(upper=1).groupby(["age", "year"]).max().unstack()
    mesh = ax.pcolormesh(
        grid.columns, grid.index, grid, vmin=0, vmax=1, cmap="Blues", shading="nearest", rasterized=True
    )
    high = cells[cells.high_k].reset_index()
    ax.plot(high.year, high.age, "x", color=colour(1), markersize=5)
    ax.figure.colorbar(mesh, ax=ax, label="Pareto k")
    ax.set(xlabel="Year", ylabel="Age")
    ax.grid(False)
    return ax


def pit_histogram(checks: PredictiveChecks, *, ax: Axes | None = None) -> Axes:
    """Where the observations rank among their replicates: a U shape means too little spread."""
    ax = axes(ax)
    values = checks.pit.values
    ax.hist(values[np.isfinite(values)], 20, range=(0, 1), density=True, color=colour(0), rwidth=0.92)
    ax.axhline(1, color=INK, linewidth=1, linestyle="--")
    ax.set(xlabel="Probability integral transform (PIT)", ylabel="Density")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    title(ax, "Rank of each cell among its replicates")
    return ax


def score_by_horizon(
    backtest: Backtest, target: str | None = None, score: str = "coverage90", *, ax: Axes | None = None
) -> Axes:
    """A column of `Backtest.summary` against the horizon; by default for the first target."""
    target = target or next(iter(backtest.targets))
    if target not in backtest.targets or score not in SCORE_TITLES:
        raise ModelError(
            f"Choose a target from {list(backtest.targets)} and a score from {list(SCORE_TITLES)}."
        )
    ax = axes(ax)
    ending, ages = backtest.targets[target]
    values = backtest.pooled("horizon")
    values = values[(values.ages == ages) & (values.measure == f"{score}_{ending}")]
    for number, name in enumerate(backtest.candidates):
        own = values[values.model == name]
        ax.plot(
            own.horizon, own.value, ".-" if number < 8 else "x--", color=colour(number), label=short(name)
        )
    if score.startswith("coverage"):
        ax.axhline(int(score[-2:]) / 100, color=INK, linewidth=1, linestyle="--")
        ax.set_ylim(0, 1.03)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="Years ahead", ylabel=SCORE_TITLES[score])
    title(ax, target_label(target))
    legend(ax)
    return ax


def win_shares(backtest: Backtest, ages: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each model's share of wins on the point measures, in one age band; by default all ages."""
    ages = ages or backtest.bands[0]
    if ages not in backtest.bands:
        raise ModelError(f"No age band {ages!r}: choose from {', '.join(backtest.bands)}.")
    ax = axes(ax, (7.0, 3.0))
    shares = backtest.wins().loc[ages]
    measures, starts = [name.upper() for name in shares.index], shares.cumsum(axis=1) - shares
    for name in shares:
        number = list(backtest.candidates).index(name)
        hatch = "//" * (number // 8)
        ax.barh(
            measures, shares[name], left=starts[name], color=colour(number), hatch=hatch, label=short(name)
        )
    ax.set(xlabel="Share of wins (%)", xlim=(0, 100))
    title(ax, f"Ages {ages}")
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def track_record_bands(
    record: TrackRecord,
    indicator: str | None = None,
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The forecasts of a track record, beside what was observed in those years and before them.

    Parameters
    ----------
    record : TrackRecord
        From `bayesmort.evaluation.track_record`.
    indicator : str, optional
        Such as "e65"; by default the record's first.
    population : str, optional
        Needed when there are several.
    ax : Axes, optional
        Where to draw.
    """
    data, table = record.refit.data, record.table
    population = one_population(data.populations, population)
    table = table[table.region + " " + table.sex == population]
    names = list(table.indicator.unique())
    indicator = indicator or (names[0] if names else "e0")
    if indicator not in names:
        raise ModelError(
            f"The record of {population} holds {', '.join(names) or 'nothing'}, not {indicator}."
        )
    ax, rows = axes(ax), table[table.indicator == indicator]
    for number, (model, own) in enumerate(rows.groupby("model", sort=False)):
        if number == 0:
            band(ax, own.year, own.lower, own["median"], own.upper, label=model)
        else:
            ax.plot(own.year, own["median"], color=colour(number), linewidth=1.2, label=model)
            ax.plot(own.year, own[["lower", "upper"]], "--", color=colour(number), linewidth=0.9)
        if len(own) == 1:
            ax.vlines(own.year + 0.1 * number, own.lower, own.upper, colour(number), linewidth=3, alpha=0.5)
    later = rows.groupby("year")["observed"].first()
    earlier = observed_life_expectancy(data.select(population=population), int(indicator[1:]))[0].to_series()
    observed = pd.concat([earlier.tail(max(10, len(later))), later])
    ax.plot(observed, "o", markersize=3.5, color=INK, label="observed")
    mark_jump_off(ax, later.index[0])
    ax.set(xlabel="Year", ylabel="years")
    title(ax, indicator_label(indicator).title, population)
    legend(ax)
    return ax
