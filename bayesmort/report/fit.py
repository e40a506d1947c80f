"""The sections of a report that describe a fit."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmort.report.layout import small_multiples
from bayesmort.report.page import Page
from bayesmort.report.plots.parameters import AXES, curves, parameter_curve
from bayesmort.report.plots.residuals import mape_by_population, residual_map, residuals_by
from bayesmort.report.plots.style import panels

if TYPE_CHECKING:
    from bayesmort.inference import Fit

MOST_OVERLAID = 3
LONGEST_TABLED_VECTOR = 20


def add_verdict(page: Page, fit: "Fit") -> None:
    if (check := fit.diagnostics) is None:
        page.verdict(None, "A point fit: its intervals leave out the uncertainty of the parameters.")
        return
    figures = (
        f"largest R-hat {check.max_rhat:.3f}, smallest bulk ESS {check.min_ess_bulk:.0f}, "
        f"{check.divergences} divergences in {fit.n_draws} draws."
    )
    if check.converged:
        page.verdict(True, f"The sampler converged: {figures}")
    else:
        page.verdict(False, f"NOT CONVERGED, so do not rely on these results: {figures} {check.advice}")


def add_data_and_model(page: Page, fit: "Fit") -> None:
    data = fit.data
    page.heading("Data")
    facts = {"Source": data.source, "Populations": ", ".join(data.populations), "Coverage": data.describe()}
    facts["Cells in the fit"] = f"{fit.n_cells:,} of {fit.used.size:,}"
    if data.has_counts:
        facts["Deaths"] = f"{float(data.deaths.where(fit.used).sum()):,.0f}"
        facts["Person-years"] = f"{float(data.central_exposure.where(fit.used).sum()):,.0f}"
    page.facts(facts)
    page.heading("Model")
    page.code(fit.model.describe())
    criteria = {"log-likelihood": fit.log_likelihood, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    page.table(
        pd.DataFrame([{"parameters": fit.n_parameters, **criteria}]), "At the point estimate.", digits=6
    )


def add_parameters(page: Page, fit: "Fit", level: float) -> None:
    page.heading("Parameters")
    caption = "Maximum-likelihood estimates."
    if fit.method != "point":
        caption = f"Posterior medians with {level:g}% intervals. Dashed: the point fit."
    rows = curves(fit.posterior)
    if few := [name for name in rows if len(rows[name]) <= MOST_OVERLAID]:
        grid = panels(len(few))
        for name, ax in zip(few, grid, strict=True):
            parameter_curve(fit, name, level=level, ax=ax)
        page.figure(grid, caption)
    for name in rows:
        if name not in few:
            draw = partial(parameter_curve, fit, name, level=level)
            page.figure(small_multiples(draw, list(rows[name])), f"{name}. {caption}")
    if len(table := _other_parameters(fit, level)):
        page.table(table, "The other parameters, apart from long vectors.")


def _other_parameters(fit: "Fit", level: float) -> pd.DataFrame:
    rows = []
    for name, values in fit.posterior.data_vars.items():
        per_population = values.size // fit.n_draws // values.sizes.get("population", 1)
        if set(values.dims) & set(AXES) or per_population > LONGEST_TABLED_VECTOR:
            continue
        dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
        for position in np.ndindex(*(values.sizes[dim] for dim in dims)):
            draws = values.isel(dict(zip(dims, position, strict=True)))
            label = ", ".join(
                str(values[d].values[i]) for d, i in zip(dims, position, strict=True) if values.sizes[d] > 1
            )
            lower, median, upper = np.percentile(draws, [50 - level / 2, 50, 50 + level / 2])
            row: dict[str, Any] = {"parameter": f"{name} [{label}]" if label else name}
            spread = {"median": median, f"{50 - level / 2:g}%": lower, f"{50 + level / 2:g}%": upper}
            rows.append(row | ({"estimate": median} if fit.method == "point" else spread))
    return pd.DataFrame(rows)


def add_residuals(page: Page, fit: "Fit") -> None:
    page.heading("Residuals")
    residuals, populations = fit.residuals(), fit.data.populations
    grid = small_multiples(partial(residual_map, residuals, colorbar=False), populations)
    grid[0].figure.colorbar(
        grid[0].collections[0],
        ax=list(grid),
        label="scaled residual",
        extend="both",
        shrink=min(1, 5 / len(grid)) ** 0.7,
    )
    page.figure(
        grid,
        "A model that fits leaves noise. Diagonal streaks are cohort effects, and vertical ones are unusual "
        "years. Grey cells are not in the fit.",
    )
    grid = panels(len(AXES), sharey=True)
    for by, ax in zip(AXES, grid, strict=True):
        residuals_by(residuals, by, ax=ax)
    page.figure(grid, "All residuals by age, year and cohort, with their mean in orange.")
    if len(populations) > MOST_OVERLAID:
        page.figure(
            mape_by_population(fit), "Small populations have larger errors from counting noise alone."
        )
    page.table(
        fit.measures(by_population=True).rename(columns=str.upper),
        "In-sample errors of the central rates: sums of squared (SSE) and absolute percentage (SAPE) errors, "
        "the same for log rates (SSEL, SAPEL), and the mean absolute percentage error (MAPE).",
    )
