"""The sections of a report that describe a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.report.labels import parameter_label
from bayesmort.report.page import Page
from bayesmort.report.plots.parameters import AXES, MOST_FANS, curve_names, parameter_curve
from bayesmort.report.plots.residuals import mape_by_population, residual_map, residuals_by
from bayesmort.report.plots.style import MOST_NAMED, panel, rows_height, same_scale
from bayesmort.report.sections.breaks import add_breaks
from bayesmort.results import Fit

LONGEST_TABLED_VECTOR = 20
POINT_FIT = "A point fit: its intervals leave out the uncertainty of the parameters."
APPROXIMATE = "Approximate: the draws come from a Gaussian (Laplace) approximation to the posterior."


def describe_method(fit: Fit) -> str:
    """The model and how it was fitted, in a few words."""
    method = {"point": "point fit", "laplace": "approximate posterior"}.get(fit.method, "full posterior")
    own = f"{fit.model.name} ({fit.model.likelihood}, {method})"
    return f"{own} to {describe_method(fit.reference)}" if fit.reference else own


def method_cautions(fit: Fit) -> list[str]:
    """What a reader must know of the method before trusting its intervals."""
    own = {"point": [POINT_FIT], "laplace": [APPROXIMATE]}.get(fit.method, [])
    if fit.reference is None or fit.reference.method == fit.method:
        return own
    return [*own, *(f"Of the reference: {text}" for text in method_cautions(fit.reference))]


def _check_figures(fit: Fit) -> str:
    if check := fit.diagnostics:
        return (
            f"largest R-hat {check.max_rhat:.3f}, smallest bulk ESS {check.min_ess_bulk:.0f}, "
            f"{check.divergences} divergences in {fit.n_draws} draws."
        )
    assert fit.quality is not None
    own = fit.quality
    return f"misfit {own.misfit:.2f}, shift {own.shift:.2f} and tail {own.tail:.2f}, in standard deviations."


def add_failure(page: Page, fit: Fit) -> bool:
    """A red box if the fit or its reference failed its checks, and whether the fit itself did."""
    if fit.reference:
        add_failure(page, fit.reference)
    check = fit.diagnostics
    if check and not check.converged:
        fault = "NOT CONVERGED"
    elif fit.quality and not fit.quality.good:
        fault = "POOR APPROXIMATION"
    else:
        return False
    page.verdict(
        False,
        f"{fault}, so do not rely on these results of {fit.model.name}: {_check_figures(fit)} {fit.advice}",
    )
    return True


def add_verdict(page: Page, fit: Fit) -> None:
    """A box that says how far the fit's draws can be trusted."""
    if add_failure(page, fit):
        return
    if fit.diagnostics:
        page.verdict(True, f"The sampler converged: {_check_figures(fit)}")
    elif fit.quality:
        page.verdict(None, f"{APPROXIMATE} It passed its own check: {_check_figures(fit)}")
    else:
        page.verdict(None, POINT_FIT)


def add_data(page: Page, fit: Fit) -> None:
    """Where the data came from, and how much of it was fitted."""
    data, used = fit.data, fit.used
    page.heading("Data")
    facts = {"Source": data.source, "Populations": listing(data.populations, 8), "Coverage": data.describe()}
    facts["Cells in the fit"] = f"{fit.n_cells:,} of {used.size:,}"
    if data.has_counts:
        facts["Deaths"] = f"{float(data.deaths.where(used).sum()):,.0f}"
        facts["Person-years"] = f"{float(data.central_exposure.where(used).sum()):,.0f}"
    page.facts(facts)
    add_breaks(page, data)
    page.recipes({"The recipe by which the data were read": data.recipe})


def add_equation(page: Page, fit: Fit, member: bool = False) -> None:
    """The heading, the verdict and the equation. A `member` of an ensemble is headed by its name."""
    page.heading(f"Model {fit.model.name}" if member else "Model")
    add_verdict(page, fit)
    page.code(fit.describe_model())


def add_model(page: Page, fit: Fit, level: float, shown: Sequence[str], member: bool = False) -> None:
    """The model, its parameters and its residuals, with maps for the `shown` populations.

    A `member` of an ensemble has all this in one section, under its name.
    """
    add_equation(page, fit, member)
    criteria = {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    page.table(
        pd.DataFrame([{"Parameters": fit.n_parameters, **criteria}]),
        f"The figures of {fit.criteria_label}.",
        digits=6,
    )
    page.heading("Parameters", 3 if member else 2)
    _add_parameters(page, fit, level)
    page.heading("Residuals", 3 if member else 2)
    _add_residuals(page, fit, shown)


def _add_parameters(page: Page, fit: Fit, level: float) -> None:
    caption = "Point estimates."
    if fit.method != "point":
        caption = f"Posterior medians with {level:g}% intervals. A dashed line is the point fit."
    if len(fit.data.populations) > MOST_FANS:
        caption += " Thin lines are the estimates of single populations or groups."
    grid = [parameter_curve(fit, name, level=level, ax=panel(2.8)) for name in curve_names(fit.posterior)]
    page.figure(grid, caption)
    if len(table := _other_parameters(fit, level)):
        page.table(table, "The other parameters, apart from long vectors.")


def _other_parameters(fit: Fit, level: float) -> pd.DataFrame:
    rows = []
    for name, values in fit.posterior.data_vars.items():
        if set(values.dims) & set(AXES) or values.size > LONGEST_TABLED_VECTOR * fit.n_draws:
            continue
        dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
        for position in np.ndindex(*(values.sizes[dim] for dim in dims)):
            place = dict(zip(dims, position, strict=True))
            label = ", ".join(str(values[dim].values[i]) for dim, i in place.items() if values.sizes[dim] > 1)
            lower, median, upper = np.percentile(values.isel(place), [50 - level / 2, 50, 50 + level / 2])
            row = {"Parameter": parameter_label(values), "Name": f"{name} [{label}]" if label else name}
            spread = {"Median": median, f"{50 - level / 2:g}%": lower, f"{50 + level / 2:g}%": upper}
            rows.append(row | ({"Estimate": median} if fit.method == "point" else spread))
    return pd.DataFrame(rows)


def _add_residuals(page: Page, fit: Fit, shown: Sequence[str]) -> None:
    residuals, count = fit.residuals(), len(fit.data.populations)
    maps = [residual_map(residuals, population=label, ax=panel()) for label in shown]
    scatters = same_scale([residuals_by(residuals, by, ax=panel()) for by in AXES])
    page.figure(
        [*maps, *scatters],
        "A model that fits leaves noise. In a map, diagonal streaks are cohort effects and vertical ones are "
        "unusual years; grey cells are not in the fit. An orange line is the mean of the residuals.",
    )
    measures = fit.measures(by_population=True)
    if MOST_FANS <= count <= MOST_NAMED:
        ax = mape_by_population(measures, ax=panel(rows_height(count)))
        page.figure(ax, "Small populations have larger errors from counting noise alone.")
    page.table(
        measures.rename(columns=str.upper),
        "In-sample errors of the central rates: sums of squared (SSE) and absolute percentage (SAPE) errors, "
        "the same for log rates (SSEL, SAPEL), and the mean absolute percentage error (MAPE).",
        folded=count > MOST_FANS,
    )
