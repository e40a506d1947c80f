"""What became of each row and column of a grid."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bayesmort.data.column_use import ColumnUse
from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import HEAD_ROWS, format_runs
from bayesmort.readers.recipes.blocks import ValueBlock
from bayesmort.readers.recipes.recipe import IGNORE
from bayesmort.readers.recipes.rows import TableRows, reason_of
from bayesmort.readers.spelling.labels import parse_age
from bayesmort.readers.spelling.numbers import is_number, rows_with_numbers
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

NOT_USED = "not used"
_KEY_NAMES = {"width": "age width", "span": "years in a period", "open": "open age", "measure": "quantity"}
_KEY_NAMES |= {
    "sum": "summed over",
    "cohort": "summed over",
    "elapsed": "added to the age",
    "class": "region",
}


def remark_on_strays(tables: Sequence[TableRows], remarks: list[str]) -> None:
    """Name the numbers in one grid that none of its tables' recipes speaks of."""
    grid, first = tables[0].grid, tables[0]
    rows = _stray_rows(tables)
    if rows:
        remarks.append(f"{grid.place}: left out rows {format_runs(rows)[:80]}, outside the recipe's rows.")
    unnamed = [at for at in grid.cells if not any(at in table.columns for table in tables)]
    columns = [at for at in unnamed if rows_with_numbers(first.body[at].iloc[:HEAD_ROWS]).any()]
    if columns:
        names = listing(map(first.sheet.heading, columns), 6)
        remarks.append(f"{grid.place}: left out the columns {names}, which the recipe does not name.")


def _stray_rows(tables: Sequence[TableRows]) -> list[int]:
    grid, first = tables[0].grid, tables[0]
    headers = np.array([row for table in tables for row in table.recipe.header or ()], int)
    is_outside = ~np.isin(grid.cells.index, np.concatenate([headers, *(table.span for table in tables)]))
    numeric = {at for table in tables for at in table.having(*DESCRIPTIONS, "pension", "rate")}
    ages, end_of_header = first.having("age"), max(first.recipe.header or [0])
    found = []
    for number, row in grid.rows(grid.cells.index[is_outside][:10_000]).items():
        has_numbers = any(is_number(row[at]) for at in numeric if at < len(row))
        has_age = any(parse_age(row[at]) for at in ages if at < len(row))
        # A title may hold numbers, but not beside an age.
        if has_numbers and (number > end_of_header or has_age):
            found.append(number)
    return found


def uses_of(table: TableRows, blocks: Iterable[ValueBlock]) -> dict[int, str]:
    """What each column became, given the blocks that were used."""
    uses = {}
    for at, column in table.columns.items():
        if column.role.startswith(IGNORE):
            reason = reason_of(column.role)
            uses[at] = f"{NOT_USED} ({reason})" if reason else NOT_USED
        elif column.role in DESCRIPTIONS and column.role != "covariate":
            uses[at] = NOT_USED  # unless it is among the blocks
        else:
            uses[at] = _KEY_NAMES.get(column.role, column.role.replace("_", " "))
    for name in table.recipe.where:
        uses.update({at: "filter" for at in table.sheet.find(name) if uses.get(at, NOT_USED) == NOT_USED})
    held: dict[int, list[str]] = defaultdict(list)
    for block in blocks:
        if block.table is table:
            sex = block.table.values[block.column].sex
            held[block.column].append(", ".join(filter(None, [DESCRIPTIONS[block.quantity], sex])))
    return uses | {at: " and ".join(dict.fromkeys(names)) for at, names in held.items()}


def column_uses(tables: Sequence[TableRows], blocks: Sequence[ValueBlock]) -> tuple[ColumnUse, ...]:
    """The same for whole tables, with the columns of one use together."""
    found = []
    own_blocks: dict[TableRows, list[ValueBlock]] = {table: [] for table in tables}
    for block in blocks:
        own_blocks[block.table].append(block)
    for table, own in own_blocks.items():
        headings: dict[str, list[str]] = {}
        for at, use in sorted(uses_of(table, own).items(), key=lambda pair: pair[1].startswith(NOT_USED)):
            headings.setdefault(use, []).append(table.sheet.heading(at))
        found += [ColumnUse(table.grid.place, tuple(names), use) for use, names in headings.items()]
    return tuple(found)
