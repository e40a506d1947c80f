"""The folder of `experience`: the cells, actual against expected deaths, the fit and a report."""

import os
from collections.abc import Iterable

import pandas as pd

from bayesmort.actuarial import Experience
from bayesmort.actuarial.experience.factors import level_column
from bayesmort.report.findings import estimate
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Card, IntervalCell, Page
from bayesmort.report.plots import experience as plots
from bayesmort.report.plots.style import panel
from bayesmort.report.sections import fit as about_fit
from bayesmort.results import Fit

CELL_COLUMNS = ["region", "sex", "age", "year", "deaths", "exposure"]
MOST_BAD_ROWS = 200


def write_experience(
    study: Experience,
    folder: str | os.PathLike[str],
    *,
    initial: bool = False,
    figures: str | None = None,
    notices: Iterable[str] = (),
    command: str = "",
) -> None:
    """Write cells.csv, actual_expected.csv and report.html, and the fit and other tables that the study has.

    Parameters
    ----------
    study : Experience
        From `bayesmort.experience`.
    initial : bool
        Adds the initial exposure to cells.csv.
    folder, figures, notices, command
        As in `write_forecast`.
    """
    page = Page("Mortality experience", f"{study.records.source}, {study.period}", figures)
    fit, notices = study.fit, list(notices)
    if fit:
        about_fit.add_failure(page, fit)
    _add_answer(page, study)
    page.notices([*notices, *(about_fit.method_cautions(fit) if fit else [])])
    _add_checks(page, study)
    _add_exposure(page, study)
    _add_ratios(page, study)
    tables = {"cells.csv": _written_cells(study, initial), "actual_expected.csv": study.actual_expected}
    if fit:
        effects = fit.factor_effects(study.level)
        _add_basis(page, study, fit, effects)
        tables["factors.csv"] = effects
    page.reproduce(command)
    tables |= {
        "months.csv": study.months,
        "bad_rows.csv": study.bad_rows.reset_index(names="row"),
        "comparison.csv": study.comparison.reset_index(),
    }
    kept = {name: table for name, table in tables.items() if len(table) or name == "actual_expected.csv"}
    write_folder(folder, page, kept, {"fit.nc": fit.save} if fit else None)


def _written_cells(study: Experience, initial: bool) -> pd.DataFrame:
    """Every age of every year, so that a gap is not read as a wider group."""
    cells = study.cells
    levels = [level_column(str(name)) for name in study.records.factors]
    counts = ["deaths", "exposure", *(["initial_exposure"] if initial else [])]
    grid = cells[["region", "sex", *levels]].drop_duplicates()
    for axis in ("year", "age"):
        grid = grid.merge(pd.DataFrame({axis: range(cells[axis].min(), cells[axis].max() + 1)}), "cross")
    whole = grid.merge(cells, "left")[[*CELL_COLUMNS, *counts[2:], *levels]]
    return whole.fillna(dict.fromkeys(counts, 0)).astype({"deaths": int})


def _add_answer(page: Page, study: Experience) -> None:
    deaths, exposure = study.cells["deaths"].sum(), study.cells["exposure"].sum()
    whole = list(study.actual_expected.query("factor == 'all'").itertuples())
    text = f"Among {study.lives:,} lives there were {deaths:,} deaths, in {exposure:,.0f} years of exposure."
    if study.has_standard:
        ratios = " and ".join(f"{row.ratio:.0%} by {row.weight}" for row in whole)
        text += f" Against those expected on {study.standard}, that is {ratios}."
    page.answer(text)
    cards = [Card("Deaths", f"{deaths:,}"), Card("Exposure", f"{exposure:,.0f}", "central, in years")]
    for row in whole if study.has_standard else []:
        interval = f"{study.level:g}% interval {row.lower:.1%} to {row.upper:.1%}"
        cards.append(Card(f"Actual / expected by {row.weight}", f"{row.ratio:.1%}", interval))
    page.cards(cards)


def _add_checks(page: Page, study: Experience) -> None:
    records, bad = study.records, study.bad_rows
    page.heading("Data checks")
    page.text(
        "Every row was checked for missing or impossible dates, an exit before its entry, a death after the "
        "extract, and spells of one life that overlap or follow its death. The file was searched for "
        "duplicates, and its last months for deaths that are not yet reported. Any doubt is at the top."
    )
    page.facts(
        {
            "Rows read": f"{len(records.spells) + len(records.bad_rows):,}",
            "Bad rows left out": f"{len(bad):,}",
            "Lives in the study": f"{study.lives:,}",
            "Period": study.period,
        }
    )
    if len(bad):
        page.table(bad.head(MOST_BAD_ROWS).reset_index(names="row"), "Bad rows. bad_rows.csv lists them all.")
    if len(study.months):
        caption = "Deaths that are not yet reported show as a fall at the right-hand end."
        page.figure(plots.by_month(study.months, panel(3.0, 8.0)), caption)
    page.recipes({"The recipe of the records": records.recipe})


def _add_exposure(page: Page, study: Experience) -> None:
    page.heading("Exposure and deaths")
    grid = [plots.by_age(study.cells, column, panel(3.0)) for column in ("exposure", "deaths")]
    page.figure(
        grid, "By age last birthday. Exposure is exact, and ends at death. cells.csv holds every cell."
    )
    parts = [
        study.cells.groupby(by)[["deaths", "exposure"]].sum().reset_index(names="level").assign(by=by)
        for by in (("sex", "year") if study.records.has_years else ("sex",))
    ]
    numbers = pd.concat(parts)[["by", "level", "deaths", "exposure"]].astype({"level": str})
    shown = numbers.assign(deaths=_figures(numbers["deaths"]), exposure=_figures(numbers["exposure"], 1))
    page.table(shown, "Check these totals against the scheme's own.", numbers=numbers)


def _figures(numbers: Iterable[float], decimals: int = 0) -> list[IntervalCell]:
    return [IntervalCell(f"{number:,.{decimals}f}") for number in numbers]


def _add_ratios(page: Page, study: Experience) -> None:
    ratios = study.actual_expected
    if ratios.empty:
        return
    page.heading("Actual against expected")
    text = f"Expected deaths are the exposure times the rates of {study.standard}."
    if not study.has_standard:
        text += " It was fitted to these same deaths, so the ratios show only what it leaves out."
    if "amounts" in set(ratios["weight"]):
        text += " By amounts, each life is weighted by its pension, and large pensions widen the interval."
    page.text(text)
    splits = {
        factor: rows for factor, rows in ratios.groupby("factor", sort=False) if rows["level"].nunique() > 1
    }
    grid = [plots.ratios_by_level(rows, panel()) for rows in splits.values()]
    page.figure(grid, f"Crude ratios, with {study.level:g}% intervals.")
    for weight, numbers in ratios.groupby("weight", sort=False):
        shown = numbers[["factor", "level"]].assign(
            actual=_figures(numbers["actual"]), expected=_figures(numbers["expected"], int(weight == "lives"))
        )
        shown["Actual / expected (%)"] = _percentages(numbers, "ratio")
        page.table(shown, f"By {weight}, as in actual_expected.csv.", numbers=numbers, folded=True)


def _percentages(table: pd.DataFrame, middle: str) -> list[IntervalCell]:
    return [estimate(100 * row, 0) for row in table[[middle, "lower", "upper"]].to_numpy(float)]


def _add_basis(page: Page, study: Experience, fit: Fit, effects: pd.DataFrame) -> None:
    page.heading("The fitted basis")
    text = (
        f"The model is {about_fit.describe_method(fit)}. The commands value and tables take it from fit.nc."
    )
    if fit.reference:
        text += " At ages with no exposure, the rates follow the reference's at the fitted ratio."
    page.text(text)
    about_fit.add_verdict(page, fit)
    grid = [plots.fitted_by_age(fit, sex, study.level, panel()) for sex in study.cells["sex"].unique()]
    page.figure(
        grid,
        f"Over all years and levels, with a {study.level:g}% interval. An age with no deaths has no dot.",
    )
    if len(effects):
        shown = effects[["factor", "level"]].assign(deaths=_figures(effects["deaths"]))
        shown["Multiple (%)"] = _percentages(effects, "multiple")
        shown["Credibility (%)"] = _figures(100 * effects["credibility"])
        caption = (
            "A level's multiple is of the whole scheme's rates, with the other factors held fixed. "
            "Credibility is the weight of its own deaths. The rest comes from the other levels: for bands, "
            "from a straight line through them."
        )
        page.table(shown, caption, numbers=effects)
    if fit.has_law:
        caption = "The force of mortality at age x is exp((x - mode) / scale) / scale, plus any constant."
        if fit.model.rating_factors:
            caption += " It is that of the levels with the most exposure."
        page.table(fit.law_parameters(study.level).dropna(axis=1, how="all"), caption)
    if len(study.comparison):
        _add_comparison(page, study.comparison)
    page.code(fit.model.describe())


def _add_comparison(page: Page, table: pd.DataFrame) -> None:
    page.heading("Which factors matter", 3)
    if "diff_loo" not in table:
        page.table(table[["n_parameters", "aic", "delta_aic"]], "Sets of factors, best first, by AIC.")
        return
    names = {"elpd_loo": "LOO", "diff_loo": "Behind the best", "se_diff_loo": "Its standard error"}
    page.table(
        table[list(names)].apply(_figures, decimals=1).rename(columns=names),
        "Sets of factors, best first, by how well each predicts a cell that is left out. A gap of under two "
        "standard errors is no clear gain.",
        numbers=table.reset_index(),
    )
