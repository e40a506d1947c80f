"""Comparisons, predictive checks and backtests."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort.errors import ModelError
from bayesmort.report.plots.style import INK, axes, colour, plain

if TYPE_CHECKING:
    from bayesmort.evaluation import Backtest, PredictiveChecks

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
        ax.set_xlabel("elpd less the best fit's, with two standard errors (higher is better)")
    else:
        for number, (criterion, marker) in enumerate({"AIC": "o", "AICc": "x", "BIC": "s"}.items()):
            ax.plot(table[f"delta_{criterion.lower()}"], rows, marker, color=colour(number), label=criterion)
        ax.set_xlabel("Criterion less the best fit's (lower is better)")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set_ylim(rows[-1] - 0.6, 0.6)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def pareto_k_map(cells: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each age and year's largest Pareto k over populations, from `pointwise_elpd`; high ones are crossed."""
    ax = axes(ax)
    grid = cells.pareto_k.clip(upper=1).groupby(["age", "year"]).max().unstack()
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, vmin=0, vmax=1, cmap="Blues", shading="nearest")
    high = cells[cells.high_k].reset_index()
    ax.plot(high.year, high.age, "x", color=colour(1), markersize=5)
    ax.figure.colorbar(mesh, ax=ax, label="Pareto k")
    ax.set(xlabel="Year", ylabel="Age")
    ax.grid(False)
    return ax


def pit_histogram(checks: "PredictiveChecks", *, ax: Axes | None = None) -> Axes:
    """Where the observations rank among their replicates: a U shape means too little spread."""
    ax = axes(ax)
    values = checks.pit.values
    ax.hist(values[np.isfinite(values)], 20, range=(0, 1), density=True, color=colour(0), rwidth=0.92)
    ax.axhline(1, color=INK, linewidth=1, linestyle="--")
    ax.set(xlabel="Probability integral transform", ylabel="Density")
    return ax


def score_by_horizon(
    backtest: "Backtest", target: str | None = None, score: str = "coverage90", *, ax: Axes | None = None
) -> Axes:
    """A column of `Backtest.summary` against the horizon; by default for the first target."""
    target = target or next(iter(backtest.targets))
    if target not in backtest.targets or score not in SCORE_TITLES:
        raise ModelError(
            f"Choose a target from {list(backtest.targets)} and a score from {list(SCORE_TITLES)}."
        )
    ax = axes(ax)
    ending, band = backtest.targets[target]
    values = backtest.pooled("horizon")
    values = values[(values.ages == band) & (values.measure == f"{score}_{ending}")]
    for number, name in enumerate(backtest.candidates):
        own = values[values.model == name]
        ax.plot(
            own.horizon, own.value, ".-" if number < 8 else "x--", color=colour(number), label=plain(name)
        )
    if score.startswith("coverage"):
        ax.axhline(int(score[-2:]) / 100, color=INK, linewidth=1, linestyle="--")
        ax.set_ylim(0, 1.03)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(title=target, xlabel="Years ahead", ylabel=SCORE_TITLES[score])
    ax.legend(frameon=False, fontsize=8)
    return ax


def win_shares(backtest: "Backtest", ages: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each model's share of wins on the point measures, in one age band; by default all ages."""
    ages = ages or backtest.bands[0]
    if ages not in backtest.bands:
        raise ModelError(f"No age band {ages!r}: choose from {', '.join(backtest.bands)}.")
    ax = axes(ax, (7.0, 3.0))
    shares = backtest.wins().loc[ages]
    measures, starts = [name.upper() for name in shares.index], shares.cumsum(axis=1) - shares
    for name in shares:
        number = list(backtest.candidates).index(name)
        style: dict[str, Any] = {"color": colour(number), "hatch": "//" * (number // 8), "label": plain(name)}
        ax.barh(measures, shares[name], left=starts[name], **style)
    ax.set(title=f"Ages {ages}", xlabel="Share of wins (%)", xlim=(0, 100))
    ax.invert_yaxis()
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
