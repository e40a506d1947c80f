"""The page that shows how a file was read: its own grid, coloured by what each row and column became."""

import os
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes

from bayesmort.readers import Reading
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.recipes.accounts import NOT_USED, uses_of
from bayesmort.readers.recipes.keyed import NOT_UNDERSTOOD, KeyedRows
from bayesmort.readers.recipes.rows import TableRows
from bayesmort.readers.spelling.labels import Age
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS
from bayesmort.report.page import GridCell, Page
from bayesmort.report.plots.style import colour, legend, panel, short, title

MOST_GRIDS, MOST_LINES = 6, 8
ENDS = 4  # the rows or columns that are shown at each end of a run of alike ones
_ROW_STYLES = {"": "", "header": "header", NOT_UNDERSTOOD: "asked"}  # a row of data takes its columns' styles


def write_reading(reading: Reading, path: str | os.PathLike[str]) -> None:
    """Write one HTML page on which a person can see whether a reading is right.

    Parameters
    ----------
    reading : Reading
        From `bayesmort.readers.examine`, refused or not.
    path : path
        The HTML file.
    """
    page = Page(f"How {reading.source} was read", reading.data.describe() if reading.data else reading.kind)
    page.verdict(reading.error is None, str(reading.error or "It was read, and passed its checks."))
    page.notices(reading.data.notices if reading.data else reading.notices)
    page.text(
        "Blue cells are keys, and green ones values. Grey cells are not used, and red ones not understood."
    )
    page.figure(_plots(reading), columns=1, aside=True)
    grids = list(dict.fromkeys(draft.grid for draft in reading.drafts))
    for grid in grids[:MOST_GRIDS]:
        tables = [draft.rows for draft in reading.drafts if draft.grid is grid and draft.rows]
        page.grid(_cells(grid, tables, reading), os.path.basename(grid.place))
    if len(grids) > MOST_GRIDS:
        page.text(f"The recipe has the other {len(grids) - MOST_GRIDS} tables.")
    page.recipes({"The recipe": str(reading.recipe)}, folded=False)
    page.save(path)


def _cells(grid: CellGrid, tables: Sequence[TableRows], reading: Reading) -> list[list[GridCell]]:
    """The grid, with a line above and a column beside it that say what each became."""
    uses, styles = _column_uses(grid, tables, reading)
    fates = _row_fates(grid, tables)
    filled = [at for at in grid.cells if uses[at] or (grid.cells[at].iloc[:200] != "").any()]
    columns = _shown(pd.Series({at: styles[at] for at in filled}, dtype=object), 2 * ENDS)
    notes = [
        "…" if at is None else f"{at + 1}: {uses[at] or NOT_USED}{_of_column(tables, at)}" for at in columns
    ]
    lines = [[GridCell(note, "note") for note in ("", "", *notes)]]
    for row in _shown(fates, ENDS):
        if row is None:
            lines.append([GridCell("⋮", "note")])
            continue
        row_style = _ROW_STYLES.get(fates[row], "unused")
        line = [GridCell(str(row), "note"), GridCell(fates[row] or _of_row(tables, row), "note")]
        for at in columns:
            text, style = ("…", "unused") if at is None else (grid.cells.at[row, at][:40], styles[at])
            line.append(GridCell(text, row_style or style))
        lines.append(line)
    return lines


def _column_uses(
    grid: CellGrid, tables: Sequence[TableRows], reading: Reading
) -> tuple[dict[int, str], dict[int, str]]:
    """What each column became, and the style that shows it."""
    uses, styles = dict.fromkeys(grid.cells, ""), dict.fromkeys(grid.cells, "unused")
    for table in tables:
        for at, use in uses_of(table, reading.blocks).items():
            role = table.columns[at].role if at in table.columns else ""
            is_pending = role in DESCRIPTIONS and not reading.blocks  # the refusal came before its use
            uses[at] = DESCRIPTIONS[role] if is_pending else use
            if uses[at].startswith(NOT_USED):
                styles[at] = "unused"
            elif isinstance(table, KeyedRows):
                styles[at] = "value" if role in DESCRIPTIONS else "key"
            else:
                styles[at] = "key" if role in ("id", "sex", "region") else "value"
    return uses, styles


def _row_fates(grid: CellGrid, tables: Sequence[TableRows]) -> pd.Series:
    """For each row, why it is no row of data; empty if it is one."""
    headers = [row for table in tables for row in table.recipe.header or ()]
    fates = pd.Series("outside the table", grid.cells.index)
    fates[grid.cells.index < max(headers, default=0)] = "title"
    for table in tables:
        for reason, rows in table.left_out.items():
            fates[rows] = reason
    for table in tables:
        fates[table.body.index] = ""
    fates[headers] = "header"
    return fates


def _shown(kinds: pd.Series, ends: int) -> list[int | None]:
    """Both ends of each run of one kind, and only the first few such runs, with None for each gap."""
    runs = (kinds != kinds.shift()).cumsum()
    by_run, order = runs.groupby(runs), runs.groupby(kinds).rank(method="dense")
    is_shown = ((by_run.cumcount() < ends) | (by_run.cumcount(ascending=False) < ENDS)) & (order <= 3 * ends)
    starts_a_gap = ~is_shown & is_shown.shift(fill_value=True)
    return [at if is_shown[at] else None for at in kinds.index[is_shown | starts_a_gap]]


def _of_column(tables: Sequence[TableRows], at: int) -> str:
    for table in tables:
        if isinstance(table, KeyedRows) and at in table.values:
            heading, shift = table.values[at], table.columns[at].shift
            parts = [heading.group, heading.year, heading.age, f"ages {shift:+}" if shift else None]
            return "".join(f", {_in_words(part)}" for part in parts if part)
    return ""


def _of_row(tables: Sequence[TableRows], row: int) -> str:
    table = next(table for table in tables if row in table.body.index)
    if not isinstance(table, KeyedRows):
        return ""
    meanings = [
        key.at(table.body.index.get_loc(row)) for role, key in table.keys.items() if role != "measure"
    ]
    return ", ".join(map(_in_words, meanings))


def _in_words(meaning: object) -> str:
    if isinstance(meaning, Age):
        return f"age {meaning.lower if meaning.width == 1 else meaning}"
    return str(meaning)


def _plots(reading: Reading) -> list[Axes]:
    """The numbers as they were understood, in which a misreading shows as a shape that is not theirs."""
    if reading.data:
        rates = reading.data.central_rates().rename("death rate")
        rows = rates.where(rates > 0).to_dataframe().reset_index().dropna(subset="death rate")
        last = rows[rows["year"] == rows.groupby("population")["year"].transform("max")]
        first = rows[rows["population"] == rows["population"].iloc[:1].max()]
        ages = first["age"].unique()
        some = first[first["age"].isin(ages[:: len(ages) // 5 + 1])]
        return [
            _lines(last, "age", "death rate", ["population", "year"]),
            _lines(some, "year", "death rate", ["population", "age"]),
        ]
    rows = reading.rows
    by_age = [("age", name) for name in ("q", "improvement", "pension", "size")]
    for x, y in (*by_age, ("maturity", "rate")):
        if rows is not None and {x, y} <= set(rows) and rows[x].notna().any():
            return [_lines(rows, x, y, list(rows.filter(["sex", "year", "year_of_birth", "duration"])))]
    return []


def _lines(rows: pd.DataFrame, x: str, y: str, by: list[str]) -> Axes:
    ax = panel()
    groups = list(rows.groupby(by, dropna=False)) if by else [((), rows)]
    for number, (key, own) in enumerate(groups[:: len(groups) // (MOST_LINES + 1) + 1]):
        label = short(", ".join(str(part) for part in key if not pd.isna(part)) or y)
        ax.plot(
            own[x].iloc[:5000],
            own[y].iloc[:5000],
            "." if y == "pension" else ".-",
            color=colour(number),
            label=label,
            markersize=3,
            linewidth=1,
        )
    if y in ("q", "death rate") and (rows[y] > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel=x.capitalize(), ylabel=y)
    title(ax, f"The {y} by {x}")
    if groups:
        legend(ax)
    return ax
