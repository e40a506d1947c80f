"""The reports of `compare` and `check`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from bayesmort.evaluation import PredictiveChecks, predictive_checks
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots.evaluation import comparison_gaps, pareto_k_map, pit_histogram
from bayesmort.report.plots.parameters import AXES
from bayesmort.report.plots.residuals import residuals_by
from bayesmort.report.plots.style import panel, rows_height, same_scale
from bayesmort.report.sections.fit import add_failure, add_verdict
from bayesmort.results import Fit


def write_comparison(
    fits: Mapping[str, Fit],
    table: pd.DataFrame,
    cells: Mapping[str, pd.DataFrame],
    folder: Path,
    *,
    command: str = "",
    notices: Iterable[str] = (),
    figures: str | None = None,
) -> None:
    """comparison.csv and report.html, with the predictive checks of each fit."""
    page = Page("Comparison of fits", fits[table.index[0]].data.describe(), figures)
    for fit in fits.values():
        add_failure(page, fit)
    page.answer(
        f"{table.index[0]} fits best by {'PSIS-LOO' if cells else 'AIC'}. "
        "This judges the fit to the past: use a backtest to judge forecasts.",
    )
    approximate = [name for name, fit in fits.items() if fit.quality]
    page.notices([*(f"{name} is fitted by an approximation (Laplace)." for name in approximate), *notices])
    page.heading("Ranking")
    page.figure(
        comparison_gaps(table, ax=panel(0.6 + rows_height(len(table)), 6.0)),
        "How far each fit lies behind the best.",
    )
    if cells:
        page.table(table.filter(regex="loo|weight|pareto"), "PSIS-LOO, with stacking weights")
        page.table(table.filter(regex="waic"), "WAIC")
    criteria = table.filter(regex=r"^n_par.*rs$|^log_|(^|_)(aicc?|bic)$" + ("" if cells else "|weight"))
    whose = "; ".join(f"for {name}, {fits[name].criteria_label}" for name in table.index)
    page.table(
        criteria.filter(regex="^(?!rank)"), f"Information criteria: {whose}.", numbers=criteria.reset_index()
    )
    for name in table.index:
        page.heading(name)
        _add_checks(page, fits[name], predictive_checks(fits[name]))
        if cells and cells[name].high_k.any():
            page.figure(
                pareto_k_map(cells[name], ax=panel()), "Crosses mark the cells where LOO is unreliable."
            )
    page.reproduce(command)
    write_folder(folder, page, {"comparison.csv": table.reset_index()})


def write_checks(
    fit: Fit, checks: PredictiveChecks, folder: Path, *, command: str = "", figures: str | None = None
) -> None:
    """checks.csv and report.html."""
    page = Page(f"Predictive checks of {fit.model.name}", fit.data.describe(), figures)
    _add_checks(page, fit, checks)
    page.reproduce(command)
    write_folder(folder, page, {"checks.csv": checks.table.reset_index()})


def _add_checks(page: Page, fit: Fit, checks: PredictiveChecks) -> None:
    page.verdict(
        not checks.advice, " ".join(checks.advice) or "Data simulated from the fit look like the data."
    )
    add_verdict(page, fit)
    page.table(checks.table, "Each statistic and 90% of its replicates; only an excess fails", digits=3)
    scatters = same_scale([residuals_by(checks.residuals, by, ax=panel(3.0)) for by in AXES])
    grid = [*scatters, pit_histogram(checks, ax=panel(3.0))]
    page.figure(grid, "Residuals in predictive standard deviations, and the PIT, which should be flat.")
