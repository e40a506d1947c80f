"""Guess the shape of a keyed table's rows: labels written once, sections, totals, classes and the end."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import format_runs
from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.recipes.keyed import KeyedRows, parse_key
from bayesmort.readers.recipes.recipe import IGNORE, SKIP, SectionKey, TableRecipe
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_period, parse_sex, years_in
from bayesmort.readers.spelling.numbers import is_missing_mark, is_number, rows_with_numbers
from bayesmort.readers.spelling.vocabulary import is_total, is_total_or_unknown, quantity_in, sex_in

_SECTION_KEYS: tuple[SectionKey, ...] = ("sex", "year", "region")
_MOST_CLASSES, _LONGEST_FOOTER = 1000, 2000


def unrepeated_columns(layout: Layout) -> list[int]:
    """The columns whose labels are written once, on or above the first row that they hold for."""
    body = layout.sheet.body
    unheaded = [at for at in layout.others() if at < min(layout.values, default=0)]
    summed = [at for at, column in layout.said.items() if column.role == "sum"]
    labelled = sorted({*layout.keys.values(), *summed, *unheaded})
    if not layout.values or not any(0.25 * len(body) < (body[at] == "").sum() < len(body) for at in labelled):
        return []
    data = np.logical_or.reduce([(body[at] != "").to_numpy(bool) for at in layout.values])
    run, found = np.zeros(len(body), int), []  # numbers the runs of equal labels in the columns to the left
    for at in labelled if data.any() else []:
        labels = body[at].to_numpy(object)
        filled = pd.Series(labels).mask(labels == "").groupby(run).ffill().fillna("").to_numpy(object)
        written, runs = labels[data], run[data]
        again = (written[1:] != "") & (written[1:] == written[:-1]) & (runs[1:] == runs[:-1])
        if (written != "").mean() < 0.7 and not again.any() and filled[data][0]:
            found.append(at)
        if at in found or at in layout.keys.values():
            run = np.cumsum(np.append(False, (filled[1:] != filled[:-1]) | (run[1:] != run[:-1])))
    return found


def last_row(layout: Layout, recipe: TableRecipe) -> int | None:
    """Where the notes below the table start, if a line of them could pass for a row of data."""
    key = next((key for key in ("age", "year") if key in layout.keys), None)
    tail = layout.sheet.body.iloc[-_LONGEST_FOOTER:]
    if key is None or not layout.values or tail.empty or is_number(tail[max(layout.values)].iloc[-1]):
        return None
    numbered = tail.index[rows_with_numbers(tail[list(layout.values)])]
    notes = tail[layout.keys[key]].loc[max(numbered, default=tail.index[-1]) + 1 :]
    is_key = [bool(parse_key(key, cell, recipe)) for cell in notes]
    is_note = [
        bool(re.search(r"[^\W\d]{4}", cell)) and not own for cell, own in zip(notes, is_key, strict=True)
    ]
    return (
        notes.index[is_note.index(True)] - 1
        if True in is_note and True in is_key[is_note.index(True) :]
        else None
    )


def sections(layout: Layout, title: list[list[str]]) -> dict[SectionKey, dict[int, str]]:
    """Where each of several stacked tables starts, under a line that gives its sex, year or region."""
    body, found = layout.sheet.body[layout.own], {}
    lacking = [key for key in _SECTION_KEYS if not layout.has(key) and key not in layout.hints.sections]
    if not (
        {"age", "year"} & set(layout.keys)
        and layout.values
        and (body[max(layout.values)].iloc[:-1] == "").any()
    ):
        return {}
    data = pd.Series(rows_with_numbers(body[list(layout.values)]), body.index)
    between = body[~data].loc[: max(data[data].index, default=0)]
    lines = {row: [cell for cell in cells if cell] for row, *cells in between.itertuples()}
    for key in lacking if data.any() else []:
        said = {row: label for row, cells in lines.items() if (label := _said(key, cells))}
        first = next(filter(None, (_said(key, cells) for cells in reversed(title))), None)
        if key == "region":
            # Any words may be a region, so they count only right above the numbers, and never in the title.
            said, first = {row: name for row, name in said.items() if _leads_to_data(row, lines, data)}, None
        starts = {int(body.index[0]): first} | said if first else said
        labels = pd.Series(starts, dtype=object).reindex(body.index).ffill()[data]
        restarts = key != "region" or body.loc[data, list(layout.keys.values())].duplicated().any()
        if (
            said
            and restarts
            and labels.notna().all()
            and (labels.nunique() > 1 or not (first or key == "region"))
        ):
            found[key] = starts
            layout.remarks.append(f"{layout.sheet.grid.file}: each part's {key} is from the line above it.")
    return found


def _leads_to_data(row: int, lines: dict[int, list[str]], data: pd.Series) -> bool:
    """Whether the next line holds numbers, or names a sex or a year."""
    following = lines.get(row + 1, [])
    return bool(data.get(row + 1, False) or _said("sex", following) or _said("year", following))


def _said(key: str, cells: list[str]) -> str | None:
    """The sex, year or region that a line of one or two cells gives."""
    line = " ".join(cells)
    if not 0 < len(cells) <= 2:
        return None
    if key == "region":
        is_name = (
            len(cells) == 1 and len(line) <= 40 and not parse_heading(line).holds_values and ":" not in line
        )
        return line if is_name and not (sex_in(line) or years_in(line)) else None
    if key == "sex":
        return parse_sex(line) or sex_in(line)
    years = years_in(line)
    return line if parse_period(line) else str(years[0]) if len(years) == 1 else None


def without_totals(table: KeyedRows) -> TableRecipe:
    """Edits that leave out the totals and the closing lines among the rows whose keys are not understood."""
    labels: dict[str, dict[str, str]] = {}
    rows: dict[str, list[int]] = {}
    last_kept = max(table.body.index[-1:], default=table.grid.cells.index[-1])
    cells = table.grid.cells.loc[table.unread.index].to_numpy(object).tolist()
    for (number, *texts), row in zip(table.unread[list(table.keys)].itertuples(), cells, strict=True):
        keys = dict(zip(table.keys, texts, strict=True))
        unread = {role: text for role, text in keys.items() if parse_key(role, text, table.recipe) is None}
        first = next(cell for cell in row if cell)
        is_wordless = all(is_missing_mark(text) or is_number(text) for text in unread.values())
        if role := next((role for role, text in unread.items() if is_total_or_unknown(text)), None):
            labels.setdefault(role, {})[unread[role]] = f"{SKIP}: totals or unknowns"
        elif is_total(first) and is_wordless and (number > last_kept or not any(unread.values())):
            rows.setdefault(f"a total ({first[:40]})", []).append(number)
        elif number > last_kept and (
            not any(texts) or quantity_in(first) == "ex" or re.match(r"\D+:", first)
        ):
            rows.setdefault("notes below the table", []).append(number)
    return TableRecipe(labels=labels, left_out={format_runs(own): reason for reason, own in rows.items()})


def classes(table: KeyedRows, remarks: list[str]) -> TableRecipe:
    """Edits for rates, which cannot be summed: the columns that tell classes of people apart, if any."""
    cells = pd.DataFrame({role: key.codes for role, key in table.keys.items()}, table.body.index)
    if (
        not {"age", "year"} & set(table.keys)
        or table.having("sum", "cohort", "class")
        or not cells.duplicated().any()
    ):
        return TableRecipe()
    # The same rates given twice are no class of their own.
    distinct = ~pd.concat([cells, table.body[list(table.values)]], axis=1).duplicated()
    clashing = cells[distinct].duplicated().reindex(cells.index, fill_value=False)
    clashing = clashing.groupby(cells["region"] if "region" in cells else np.zeros(len(cells))).transform(
        "any"
    )
    chosen: list[int] = []
    body, left = table.body[clashing & distinct], cells[clashing & distinct]
    for at in sorted(table.having(IGNORE), key=lambda at: body[at].nunique()):
        sizes = table.body.loc[clashing, at].value_counts()
        is_class = 1 < len(sizes) <= _MOST_CLASSES and sizes.min() >= max(2, sizes.max() / 20)
        if not table.periods and all(map(parse_period, sizes.index)):  # the years, under an unknown heading
            return TableRecipe()
        wider = left.assign(**{f"column{at}": body[at]})
        if is_class and wider.duplicated().sum() < left.duplicated().sum():
            chosen, left = [*chosen, at], wider
    if not chosen or left.duplicated().any():
        return TableRecipe()
    names = listing(map(table.sheet.heading, chosen))
    remarks.append(
        f"{table.grid.file}: its rates differ by {names}, whose classes were kept apart as regions."
    )
    return TableRecipe(
        columns={table.sheet.name(at): replace(table.columns[at], role="class") for at in chosen}
    )
