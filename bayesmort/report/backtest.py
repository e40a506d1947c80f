"""What `backtest` writes."""

import os
from collections.abc import Iterable

import pandas as pd

from bayesmort.evaluation import Backtest
from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.folder import write_folder
from bayesmort.report.labels import target_label
from bayesmort.report.page import Page
from bayesmort.report.plots.evaluation import score_by_horizon, win_shares
from bayesmort.report.plots.style import panel
from bayesmort.surfaces.surface import RateSurface


def write_backtest(
    result: Backtest,
    folder: str | os.PathLike[str],
    *,
    command: str = "",
    notices: Iterable[str] = (),
    forecast: RateSurface | None = None,
    level: float = 90,
    figures: str | None = None,
) -> None:
    """The tables as CSV and report.html; with the stacked `forecast`, also rates.csv and indicators.csv."""
    summary = result.summary()
    tables = {
        "scores": result.scores,
        "summary": summary.reset_index(),
        "horizons": result.pooled("horizon"),
        "fits": result.fits,
    }
    if forecast is not None:
        tables |= {
            "rates": forecast.rate_summary(level=level),
            "indicators": forecast.indicators(level=level),
        }
    origins = result.fits.origin
    page = Page("Backtest", f"{result.data.describe()}; origins {origins.min()} to {origins.max()}", figures)
    troubled = result.fits[result.fits.status != "ok"]
    _, unconverged, failed = result.status.sum()
    tally = f"Of {len(origins)} fits, {unconverged} did not converge and {failed} failed."
    if not troubled.empty:
        page.verdict(False, tally)
    _add_answer(page, summary)
    approximate = [name for name, candidate in result.candidates.items() if candidate.method == "laplace"]
    page.notices([*(f"{name} is fitted by an approximation (Laplace)." for name in approximate), *notices])
    if summary.empty:
        page.verdict(False, "No population and origin has a forecast from every model: see scores.csv.")
    else:
        _add_distributions(page, result, summary)
        _add_points(page, result)
    if forecast is not None:
        page.heading("Stacked forecast")
        last = tables["indicators"][tables["indicators"].year == forecast.years[-1]]
        last = last.assign(indicator=[indicator_label(name).title for name in last.indicator])
        page.table(last, f"In the last year, with {level:g}% intervals. Every year is in indicators.csv.")
    page.heading("Fits")
    page.text(tally)
    page.table(result.status, "Fits that did not converge are scored as they are")
    if not troubled.empty:
        page.table(troubled.drop(columns="seconds", errors="ignore"), "Fits that need attention")
    for name, (model, method) in result.candidates.items():
        page.heading(f"{name} ({method})", 3)
        page.code(model.describe())
    page.reproduce(command)
    write_folder(folder, page, {f"{name}.csv": table for name, table in tables.items()})


def _readable(summary: pd.DataFrame) -> pd.DataFrame:
    shares = {name: 100 * summary[name] for name in summary if name.startswith("coverage")}
    return summary.assign(**shares).rename(index=target_label, level="target")


def _add_answer(page: Page, summary: pd.DataFrame) -> None:
    scored = summary.dropna(subset="crps")
    for target in list(scored.index.unique("target"))[:3]:
        rows = scored.loc[target].sort_values("crps")
        best = rows.iloc[0]
        text = f"For {lower_first(target_label(target))}, {best.name} "
        if len(rows) > 1:
            text += f"forecast best: its CRPS, a mean error, is {best.crps:.3g} against "
            text += f"{rows.crps.iloc[1]:.3g} for the next, {rows.index[1]}."
        else:
            text += f"has a CRPS, a mean error, of {best.crps:.3g}."
        page.answer(f"{text} Its 90% intervals covered {best.coverage90:.0%} of the outcomes.")


def _add_distributions(page: Page, result: Backtest, summary: pd.DataFrame) -> None:
    page.heading("Intervals and scores")
    page.text(
        "Forecasts carry the noise of counting deaths, as the outcomes do. Lower scores are better. "
        "Only populations and origins that every model could forecast are counted."
    )
    page.table(_readable(summary), "All populations, origins and horizons", digits=3)
    lives = [target for target, (ending, _) in result.targets.items() if ending != "log_rate"]
    shown = list(dict.fromkeys([*lives, list(result.targets)[-1]]))
    scores = ("coverage90", "crps")
    grid = [score_by_horizon(result, target, score, ax=panel(3.0)) for target in shown for score in scores]
    page.figure(grid, "Coverage and CRPS by horizon.")
    if len(result.data.populations) > 1:
        by_population = result.summary("region", "sex").loc[shown, ["coverage90", "crps"]].dropna()
        page.table(_readable(by_population), "By population", digits=3)
    if len(result.candidates) > 1:
        page.heading("Stacking weights")
        scored = [result.targets[target][0] for target in summary.dropna().index.unique("target")]
        weights = pd.DataFrame({name: result.weights(name) for name in dict.fromkeys(scored)})
        weights = weights.round(3).rename(columns=target_label)
        page.table(weights, "The mixture with the best log score, for each target", digits=3)


def _add_points(page: Page, result: Backtest) -> None:
    page.heading("Point forecasts")
    names = result.candidates
    page.text(
        "SSPE sums squared errors and SAPPE absolute relative errors; a final L means on the log scale. "
        "R and RL are the share explained of the distance from the past mean. MAPE and the errors of "
        "ten-year truncated life expectancy are percentages."
    )
    page.table(result.means(), "Means over populations and origins", verbatim=names)
    if truncated := [name for name in result.pooled().measure.unique() if name.startswith("ape_")]:
        page.table(
            result.means(truncated).droplevel("ages"), "Truncated life expectancy", digits=3, verbatim=names
        )
    if len(result.candidates) > 1:
        page.heading("Shares of wins")
        grid = [win_shares(result, band, ax=panel(2.6)) for band in result.bands]
        page.figure(grid, "How often each model had the smallest error, over populations and origins.")
        page.table(result.wins(), "Wins by age band (%)", digits=3, verbatim=names)
        for by in ("origin", "horizon"):
            page.table(
                result.wins(by).loc[result.bands[0]], f"Wins by {by}, all ages (%)", digits=3, verbatim=names
            )
