"""The reports of `compare` and `check`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesmort.evaluation import PredictiveChecks, predictive_checks
from bayesmort.report.fit import add_verdict
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots.evaluation import comparison_gaps, pareto_k_map, pit_histogram
from bayesmort.report.plots.residuals import residuals_by
from bayesmort.report.plots.style import panels

if TYPE_CHECKING:
    from bayesmort.inference import Fit


def write_comparison(
    fits: Mapping[str, "Fit"],
    table: pd.DataFrame,
    cells: Mapping[str, pd.DataFrame],
    folder: Path,
    *,
    command: str = "",
    notices: Iterable[str] = (),
) -> None:
    """comparison.csv and report.html, with the predictive checks of each fit."""
    page = Page("Comparison of fits", fits[table.index[0]].data.describe())
    page.verdict(
        None,
        f"{table.index[0]} fits best by {'PSIS-LOO' if cells else 'AIC'}. "
        "This judges the fit to the past: use a backtest to judge forecasts.",
    )
    page.notices(notices)
    page.heading("Ranking")
    page.figure(comparison_gaps(table))
    if cells:
        page.table(table.filter(regex="loo|weight|pareto"), "PSIS-LOO, with stacking weights")
        page.table(table.filter(regex="waic"), "WAIC")
    criteria = table.filter(regex=r"^n_par.*rs$|^log_|(^|_)(aicc?|bic)$" + ("" if cells else "|weight"))
    page.table(criteria, "Information criteria at the point estimate")
    for name in table.index:
        page.heading(name)
        _add_checks(page, fits[name], predictive_checks(fits[name]))
        if cells and cells[name].high_k.any():
            page.figure(pareto_k_map(cells[name]), "Crosses mark the cells where LOO is unreliable.")
    page.reproduce(command)
    write_folder(folder, page, {"comparison.csv": table.reset_index()})


def write_checks(fit: "Fit", checks: PredictiveChecks, folder: Path, *, command: str = "") -> None:
    """checks.csv and report.html."""
    page = Page(f"Predictive checks of {fit.model.name}", fit.data.describe())
    _add_checks(page, fit, checks)
    page.reproduce(command)
    write_folder(folder, page, {"checks.csv": checks.table.reset_index()})


def _add_checks(page: Page, fit: "Fit", checks: PredictiveChecks) -> None:
    add_verdict(page, fit)
    page.verdict(
        not checks.advice, " ".join(checks.advice) or "Data simulated from the fit look like the data."
    )
    page.table(checks.table, "Each statistic and 90% of its replicates; only an excess fails", digits=3)
    grid = panels(4)
    residuals_by(checks.residuals, "age", ax=grid[0])
    residuals_by(checks.residuals, "year", ax=grid[1])
    residuals_by(checks.residuals, "cohort", ax=grid[2])
    pit_histogram(checks, ax=grid[3])
    page.figure(grid, "Residuals in predictive standard deviations, and the PIT, which should be flat.")
