"""Guess the shape of a keyed table's rows: labels written once, sections, totals, classes and the end."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import format_runs
from bayesmort.readers.guessing.columns import Layout
from bayesmort.readers.recipes.keyed import KeyedRows, parse_key
from bayesmort.readers.recipes.recipe import IGNORE, SKIP, Column, SectionKey, TableRecipe
from bayesmort.readers.recipes.rows import filled_down
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_period, parse_sex, year_in, years_in
from bayesmort.readers.spelling.numbers import is_missing_mark, is_number, rows_with_numbers
from bayesmort.readers.spelling.vocabulary import is_total, is_total_or_unknown, quantity_in, sex_in

_SECTION_KEYS: tuple[SectionKey, ...] = ("sex", "year", "region")
_MOST_CLASSES, _LONGEST_FOOTER = 1000, 2000


def unrepeated_columns(layout: Layout) -> list[int]:
    """The columns whose labels are written once, on or above the first row that they hold for."""
    body = layout.sheet.body
    if not layout.values:
        return []
    unheaded = [at for at in layout.others() if at < min(layout.values)]
    summed = [at for at, column in layout.said.items() if column.role == "sum"]
    labelled = sorted({*layout.keys.values(), *summed, *unheaded})
    if not any(0.25 * len(body) < (body[at] == "").sum() < len(body) for at in labelled):
        return []
    is_data = np.logical_or.reduce([(body[at] != "").to_numpy(bool) for at in layout.values])
    if not is_data.any():
        return []
    runs, found = np.zeros(len(body), int), []
    for at in labelled:
        filled, finer_runs = filled_down(body[at], runs)
        written = body[at].to_numpy(object)[is_data]
        is_repeat = (written[1:] != "") & (written[1:] == written[:-1]) & (np.diff(runs[is_data]) == 0)
        if (written != "").mean() < 0.7 and not is_repeat.any() and filled[is_data].iloc[0]:
            found.append(at)
        if at in found or at in layout.keys.values():
            runs = finer_runs
    return found


def last_row(layout: Layout, recipe: TableRecipe) -> int | None:
    """The row before the notes below the table, if a line of them could pass for a row of data."""
    key = "age" if "age" in layout.keys else "year"
    tail = layout.sheet.body.iloc[-_LONGEST_FOOTER:]
    if key not in layout.keys or not layout.values or tail.empty:
        return None
    if is_number(tail[max(layout.values)].iloc[-1]):
        return None
    numbered = tail.index[rows_with_numbers(tail[list(layout.values)])]
    first_note = None
    for row, cell in tail[layout.keys[key]].loc[max(numbered, default=tail.index[-1]) + 1 :].items():
        if parse_key(key, cell, recipe):
            if first_note:
                return first_note - 1
        elif not first_note and re.search(r"[^\W\d]{4}", cell):
            first_note = row
    return None


def sections(layout: Layout, title: list[list[str]]) -> dict[SectionKey, dict[int, str]]:
    """Where each of several stacked tables starts, under a line that gives its sex, year or region."""
    body = layout.sheet.body[layout.own]
    if not {"age", "year"} & set(layout.keys) or not layout.values:
        return {}
    if not (body[max(layout.values)].iloc[:-1] == "").any():
        return {}
    is_data = pd.Series(rows_with_numbers(body[list(layout.values)]), body.index)
    if not is_data.any():
        return {}
    between = body[~is_data].loc[: body.index[is_data][-1]]
    lines = {row: [cell for cell in cells if cell] for row, *cells in between.itertuples()}
    found = {}
    for key in _SECTION_KEYS:
        if layout.has(key) or key in layout.hints.sections:
            continue
        starts = _starts(key, lines, title, is_data)
        if not starts:
            continue
        # Regions are sections only if the ages or the years start again.
        if key != "region" or body.loc[is_data, list(layout.keys.values())].duplicated().any():
            found[key] = starts
            layout.remark(f"each part's {key} is from the line above it.")
    return found


def _starts(
    key: str, lines: dict[int, list[str]], title: list[list[str]], is_data: pd.Series
) -> dict[int, str]:
    """The rows at which a key's label changes, if those and the title give every row of data a label."""
    starts = {}
    for row, cells in lines.items():
        label = _said(key, cells)
        # Any words may be a region, so they count only right above the numbers, and never in the title.
        if label and (key != "region" or _leads_to_data(row, lines, is_data)):
            starts[row] = label
    if not starts:
        return {}
    in_title = [] if key == "region" else list(filter(None, (_said(key, cells) for cells in title)))
    if in_title:
        starts = {int(is_data.index[0]): in_title[-1]} | starts
    labels = pd.Series(starts, dtype=object).reindex(is_data.index).ffill()[is_data]
    fewest = 2 if in_title or key == "region" else 1
    return starts if labels.notna().all() and labels.nunique() >= fewest else {}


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
        is_name = len(cells) == 1 and len(line) <= 40 and ":" not in line
        says_more = parse_heading(line).holds_values or sex_in(line) or years_in(line)
        return line if is_name and not says_more else None
    if key == "sex":
        return parse_sex(line) or sex_in(line)
    return line if parse_period(line) else str(year_in(line) or "") or None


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
        is_note = not any(texts) or quantity_in(first) == "ex" or re.match(r"\D+:", first)
        totals = [role for role, text in unread.items() if is_total_or_unknown(text)]
        if totals:
            labels.setdefault(totals[0], {})[unread[totals[0]]] = f"{SKIP}: totals or unknowns"
        elif is_total(first) and is_wordless and (number > last_kept or not any(unread.values())):
            rows.setdefault(f"a total ({first[:40]})", []).append(number)
        elif number > last_kept and is_note:
            rows.setdefault("notes below the table", []).append(number)
    return TableRecipe(labels=labels, left_out={format_runs(own): reason for reason, own in rows.items()})


def classes(table: KeyedRows, remarks: list[str]) -> TableRecipe:
    """Edits for rates, which cannot be summed: the columns that tell classes of people apart, if any."""
    if not {"age", "year"} & set(table.keys) or table.having("sum", "cohort", "elapsed", "class"):
        return TableRecipe()
    chosen = _telling_columns(table)
    if names := listing(map(table.sheet.heading, chosen)):
        found = f"{table.grid.file}: its rates differ by {names}"
        remarks.append(f"{found}, whose classes were kept apart as regions.")
    columns = {table.sheet.name(at): Column("class", fill=table.columns[at].fill) for at in chosen}
    return TableRecipe(columns=columns)


def _telling_columns(table: KeyedRows) -> list[int]:
    """Ignored columns, those with the fewest labels first, that together leave one row for each cell."""
    keys = pd.DataFrame({role: key.codes for role, key in table.keys.items()}, table.body.index)
    if not keys.duplicated().any():
        return []
    # The same rates given twice are no class of their own.
    is_distinct = ~pd.concat([keys, table.body[list(table.values)]], axis=1).duplicated()
    is_repeat = keys[is_distinct].duplicated().reindex(keys.index, fill_value=False)
    regions = keys["region"] if "region" in keys else np.zeros(len(keys))
    has_repeats = is_repeat.groupby(regions).transform("any")
    body, keys = table.body[has_repeats & is_distinct], keys[has_repeats & is_distinct]
    chosen = []
    for at in sorted(table.having(IGNORE), key=lambda at: body[at].nunique()):
        sizes = table.body.loc[has_repeats, at].value_counts()
        if not 1 < len(sizes) <= _MOST_CLASSES or sizes.min() < max(2, sizes.max() / 20):
            continue
        if not table.periods and all(map(parse_period, sizes.index)):  # the years, under an unknown heading
            return []
        more_keys = keys.assign(**{f"column{at}": body[at]})
        if more_keys.duplicated().sum() < keys.duplicated().sum():
            chosen.append(at)
            keys = more_keys
    return [] if keys.duplicated().any() else chosen
