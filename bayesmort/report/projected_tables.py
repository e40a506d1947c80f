"""The folder of `tables`: CSV files, a workbook, XTbML files and a short report."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort import __version__
from bayesmort.actuarial.basis.projected_tables import ProjectedTables
from bayesmort.actuarial.basis.xtbml import as_xtbml
from bayesmort.data.selection import listing
from bayesmort.data.words import file_stem
from bayesmort.files import atomic_path
from bayesmort.report.findings import MOST_OVERLAID
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots.style import colour, legend, panel, title
from bayesmort.report.sections.basis import basis_facts, basis_recipes, cautions, forecasts_of, start_page
from bayesmort.report.sections.long_term import PENSION_AGE, add_long_term, long_term_answer
from bayesmort.report.workbook import Worksheet, write_workbook
from bayesmort.surfaces import RateSurface

MEANINGS = {
    "q": "The probability that someone of this exact age on 1 January dies within the year.",
    "improvement": "q(age, year) = q(age, year - 1) x (1 - improvement).",
    "period": "Life tables of one calendar year's q: filter by year. lx starts at 100,000, and ex is the "
    "complete expectation of life, with deaths spread evenly over each year.",
    "cohort": "Life tables along the q that a generation will meet: filter by cohort, year less age. "
    "Each starts in the first year of these tables, or at their first age.",
}
CELL_BY_CELL = (
    "Each q is a quantile of its own. So an annuity on this table is not that quantile of the annuity, "
    "which `bayesmort value` gives."
)
LIFE_FORMATS = {"qx": "0.000000", "lx": "#,##0.0", "dx": "#,##0.0", "ex": "0.00"}


def write_tables(
    tables: ProjectedTables,
    folder: str | os.PathLike[str],
    *,
    figures: str | None = None,
    notices: Iterable[str] = (),
    command: str = "",
) -> None:
    """Write q.csv, improvement.csv, life_tables.csv, tables.xlsx, the XTbML files and report.html.

    Parameters
    ----------
    tables : ProjectedTables
        From `bayesmort.projected_tables`.
    folder, figures, notices, command
        As in `write_forecast`.
    """
    facts = {"Estimate": f"The {tables.estimate} of each q", **basis_facts(tables.basis)}
    doubts = list(
        dict.fromkeys([*cautions(tables.basis, notices), *[CELL_BY_CELL] * (tables.quantile != 0.5)])
    )
    advice = " ".join(forecast.fit.advice for forecast in forecasts_of(tables.basis)).strip()
    alarm = {"DO NOT RELY ON THESE": advice} if advice else {}
    about = alarm | facts | ({"Keep in mind": " ".join(doubts)} if doubts else {})
    about["Made with"] = f"bayesmort {__version__}"
    grids = {name: _by_age_and_year(getattr(tables, name), name) for name in ("q", "improvement")}
    sheets = {
        "q": Worksheet(grids["q"].reset_index(), 3, {}, "0.000000"),
        "improvement": Worksheet(grids["improvement"].reset_index(), 3, {}, "0.00%"),
    }
    for kind, keys in (("period", ["year", "age"]), ("cohort", ["cohort", "age", "year"])):
        rows = tables.life_tables.loc[
            tables.life_tables.kind == kind, ["region", "sex", *keys, *LIFE_FORMATS]
        ]
        sheets[kind] = Worksheet(rows, 4, LIFE_FORMATS)
    notes = about | {f"Sheet {name}": text for name, text in MEANINGS.items()}
    others = {"tables.xlsx": partial(write_workbook, about=notes, sheets=sheets)}
    frames = {"q.csv": tables.q, "improvement.csv": tables.improvement, "life_tables.csv": tables.life_tables}
    page = _page(tables, facts, doubts, figures, command)
    write_folder(folder, page, frames, others | _xtbml_files(tables, grids, about))


def _by_age_and_year(table: pd.DataFrame, name: str) -> pd.DataFrame:
    keys = ["region", "sex", "age"]
    return table.pivot(index=keys, columns="year", values=name).reindex(table.set_index(keys).index.unique())


def _xtbml_files(
    tables: ProjectedTables, grids: dict[str, pd.DataFrame], about: dict[str, str]
) -> dict[str, Callable[[Path], object]]:
    def write(quantity: str, grid: pd.DataFrame, region: str, sex: str, path: Path) -> None:
        comments = " ".join(
            [MEANINGS[quantity], *(f"{name}: {text.rstrip('.')}." for name, text in about.items())]
        )
        with atomic_path(path) as scratch:
            name = f"{region} {sex}: {quantity}, {tables.estimate}"
            scratch.write_bytes(as_xtbml(grid.droplevel([0, 1]), quantity, name, region, comments))

    files: dict[str, Callable[[Path], object]] = {}
    for quantity, grid in grids.items():
        for number, ((region, sex), own) in enumerate(grid.groupby(level=[0, 1], sort=False), 1):
            stem = f"{quantity}_{file_stem(region)}_{sex}"
            name = f"{stem}_{number}.xml" if f"{stem}.xml" in files else f"{stem}.xml"
            files[name] = partial(write, quantity, own, region, sex)
    return files


def _page(
    tables: ProjectedTables, facts: dict[str, str], doubts: list[str], figures: str | None, command: str
) -> Page:
    grid, surface, (first, last) = tables.grid, tables.basis.surface, tables.years[[0, -1]].tolist()
    labels = grid.population.values.tolist()
    page = start_page(
        f"Mortality tables, {first}-{last}: {listing(labels, MOST_OVERLAID)}", tables.basis, labels, figures
    )
    age = max(PENSION_AGE, int(tables.q.groupby(["region", "sex"]).age.min().max()))
    lives = tables.life_tables.query("age == @age and year in (@first, @last)")
    now = lives[lives.year == first].pivot(index=["region", "sex"], columns="kind", values="ex").reset_index()
    who = [
        f"{row.cohort:.1f} years for {row.region} {row.sex} ({row.period:.1f} on that year's rates alone)"
        for row in now.itertuples()
    ]
    page.answer(
        f"At the {tables.estimate}, those aged {age} in {first} can expect {listing(who, MOST_OVERLAID)}."
    )
    if surface.long_term_rate and isinstance(surface, RateSurface):
        page.answer(long_term_answer(surface))
    page.notices(doubts)
    page.heading("The tables")
    expectancies = lives.pivot(index=["region", "sex", "year"], columns="kind", values="ex")
    page.table(expectancies[["period", "cohort"]], f"Life expectancy at {age}, in years.")
    shown = labels[:MOST_OVERLAID]
    page.figure(
        [plot(tables, label) for label in shown for plot in (_q_by_age, _improvement_by_age)],
        f"The {tables.estimate} of q, and its fall from the year before.",
    )
    if surface.long_term_rate and isinstance(surface, RateSurface):
        add_long_term(page, surface, last, shown, 90, tables.basis.closure)
    page.heading("Basis")
    page.facts(
        facts
        | {name.capitalize(): text for name, text in MEANINGS.items() if name != "q"}
        | {"q": MEANINGS["q"]}
    )
    page.recipes(basis_recipes(tables.basis))
    page.reproduce(command)
    return page


def _lines(tables: ProjectedTables, frame: pd.DataFrame, label: str, name: str, factor: float) -> Axes:
    ax, place = panel(), tables.grid.sel(population=label)
    own = frame[(frame.region == place.region.item()) & (frame.sex == place.sex.item()) & (frame.age < 120)]
    for number, year in enumerate(np.unique(tables.years[[0, len(tables.years) // 2, -1]])):
        rows = own[own.year == year]
        ax.plot(rows.age, factor * rows[name], color=colour(number), linewidth=1.5, label=str(year))
    ax.set_xlabel("Age")
    legend(ax)
    return ax


def _q_by_age(tables: ProjectedTables, label: str) -> Axes:
    ax = _lines(tables, tables.q, label, "q", 1)
    ax.set(yscale="log", ylabel="q")
    ax.yaxis.set_major_formatter("{x:g}")
    title(ax, "Probability of dying", label)
    return ax


def _improvement_by_age(tables: ProjectedTables, label: str) -> Axes:
    ax = _lines(tables, tables.improvement, label, "improvement", 100)
    ax.set_ylabel("% a year")
    title(ax, "Improvement", label)
    return ax
