"""Find a table's header among its first rows. It may have several rows, whose labels span columns."""

import re
from collections.abc import Container, Iterable, Sequence
from itertools import groupby, pairwise
from statistics import multimode
from typing import NamedTuple

import numpy as np

from bayesmort.data.words import compact, sex_of
from bayesmort.readers.containers.grid import HEAD_ROWS, SPACES, CellGrid, Sheet
from bayesmort.readers.containers.text import split_rows
from bayesmort.readers.questions import NoTableError
from bayesmort.readers.spelling.headings import (
    Heading,
    guess_heading,
    heading_with_age,
    list_role,
    parse_heading,
)
from bayesmort.readers.spelling.labels import Age
from bayesmort.readers.spelling.numbers import is_missing_mark, is_number
from bayesmort.readers.spelling.vocabulary import LIST_ROLES

_MOST_ROWS, _FEWEST_AGES = 12, 5
_UNITS = ("rate", "years", "no", "number", "persons")

Lines = Sequence[list[str]]


class Header(NamedTuple):
    """Where a header is, among some lines."""

    lines: list[int]  # from the lowest up
    score: int  # the number of known headings in its main line
    keys_above: dict[int, str]  # names of key columns that stand alone above it


def guess_delimiter(text: str, kind: str, named: Container[str]) -> str:
    """The delimiter under which the most headings are known. `named` are the user's, in lower case."""
    lines = [line[:1_000_000] for line in text[:4_000_000].split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    fewest_lines = 2 if len(lines) > 9 else 1  # in a longer file, one line with the mark is a title
    scores: dict[str, tuple[int, int]] = {}
    is_explained = False
    for delimiter in ("\t", ";", ",", "|", SPACES):
        if sum(delimiter in line for line in lines) < fewest_lines or (delimiter == SPACES and is_explained):
            continue
        rows = split_rows("\n".join(lines), delimiter)
        header = _find(rows, kind, named)
        # NumPy puts a # before its header.
        width = max((len(rows[at]) - (rows[at][0] == "#") for at in header.lines), default=0)
        body = [row for row in rows[max(header.lines, default=-1) + 1 :] if any(row)]
        fits = width > 1 and any(len(row) - width in (0, 1) for row in body[:5])
        # Spaces also split prose and headings of several words, so they must explain the body too.
        if delimiter == SPACES and scores and not fits:
            continue
        is_known = header.score > 1
        fitting_rows = sum(len(row) == width for row in body) if fits else 0
        scores[delimiter] = (header.score if is_known else 0, fitting_rows)
        is_regular = width > 2 and fitting_rows == len(body)
        if fits and (is_known or is_regular or delimiter != ","):  # a comma may be a decimal mark
            is_explained = True
    return max(scores, key=scores.__getitem__, default=",")


def find_header(
    grid: CellGrid, given: tuple[int, ...] | None, kind: str, named: Container[str]
) -> tuple[tuple[int, ...], Sheet, bool]:
    """The header's rows, the sheet under it, and whether it was known by its headings."""
    numbers, keys_above, is_known = list(grid.head), {}, True
    if given is None and numbers[0] <= 0:
        given = tuple(number for number in numbers if number <= 0)
    elif given is None:
        header = _find(list(grid.head.values()), kind, named)
        given, keys_above = tuple(sorted(numbers[at] for at in header.lines)), header.keys_above
        is_known = header.score > 0
    body = grid.cells.loc[max(given, default=0) + 1 :]
    plain = Sheet.under(grid, given, body)
    return given, Sheet(grid, _spread(grid.header(given), keys_above), body, plain), is_known


def no_header(grid: CellGrid, columns: Iterable[str], wanted: str = "", advice: str = "") -> NoTableError:
    """The refusal of a grid without a known heading, which leaves the role of every column open."""
    settings = [("columns", name) for name in columns]
    if not (start := next((" | ".join(row) for row in grid.head.values() if any(row)), "")):
        return NoTableError(f"{grid.place} is empty.", settings=settings)
    cause = f"{grid.place} has no header row{wanted} (it starts {start[:80]!r})."
    return NoTableError(cause, advice, settings)


def _find(rows: Lines, kind: str, named: Container[str]) -> Header:
    if kind not in LIST_ROLES:
        return _keyed_header(rows, named) or _plain_header(rows, range(len(rows)))
    roles = [{cell if cell.casefold() in named else list_role(kind, cell) for cell in row} for row in rows]
    scores = [len(own - {None}) for own in roles]
    if max(scores) > 1:
        return Header([scores.index(max(scores))], max(scores), {})
    return _plain_header(rows, np.flatnonzero(scores).tolist())


def _plain_header(rows: Lines, likely: Container[int]) -> Header:
    """With no known heading: the line above the first numbers or, in a table of words, the first full one.

    The `likely` lines go first, and only in them may a number such as 2000 be a heading.
    """
    lines = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    filled = {at: list(filter(None, rows[at])) for at in lines}
    usual = max(multimode(len(cells) for cells in filled.values() if len(cells) > 1), default=1)
    full = [at for at, cells in filled.items() if len(cells) >= usual]
    for first in full[:3]:
        if any(
            is_number(cell) and not (first in likely and parse_heading(cell).year) for cell in filled[first]
        ):
            above = sorted((at for at in full if at < first), key=lambda at: at in likely)
            nearly_full = [at for at in filled if at < first and len(filled[at]) > max(1, usual - 2)]
            return Header((above or nearly_full)[-1:], 0, {})
    return Header(full[:1], 0, {})


def _keyed_header(rows: Lines, named: Container[str]) -> Header | None:
    """The header around the last line of known headings before the numbers."""
    main, best = None, 0
    for index, row in enumerate(rows):
        score = _score(row, named)
        if not score and row[0].casefold() in named and any(row[1:]):
            score = 2
        if main is not None and _fills_a_key(row, rows[main]):
            score = 0
        if main is not None and score <= best and _is_data(row):
            break
        # Some workbooks put the years on one row and the names of the key columns on the next.
        if main is not None and all(re.search(r"\((Labels|Codes)\)$", cell) for cell in row if cell):
            continue
        if score >= 2 or (main is None and _is_one_year(row, rows[index + 1 : index + 4])):
            main, best = index, score
    if main is None:
        return None
    above, keys_above = _rows_above(rows, main)
    return Header([*reversed(_rows_below(rows, main)), main, *above], max(best, 1), keys_above)


def _fills_a_key(row: list[str], header: list[str]) -> bool:
    """Whether a line has a number below the name of a key, as data has."""
    for cell, name in zip(row, header, strict=False):
        if is_number(cell) and _key(name) in ("age", "year") and parse_heading(cell).part(str(_key(name))):
            return True
    return False


def _score(row: list[str], named: Container[str]) -> int:
    """How many cells are known headings; 0 for a row that reads as data."""
    cells = [cell for cell in row if cell]
    if len(cells) < 2 or _reads_as_data(cells, named, has_open_corner=not row[0]):
        return 0
    unknown = [cell for cell in cells if parse_heading(cell) == Heading() and cell.casefold() not in named]
    guessed = [cell for cell in unknown if cell in ("F", "f", "W", "w") or guess_heading(cell) != Heading()]
    score = len(cells) - len(unknown) + len(guessed)
    with_digits = [cell for cell in unknown if re.search(r"\d", cell)]
    if len(with_digits) < _FEWEST_AGES:
        return score
    ages = {heading_with_age(cell).age for cell in with_digits} - {None}
    return score + len(ages) if len(ages) >= _FEWEST_AGES else score


def _reads_as_data(cells: list[str], named: Container[str], has_open_corner: bool) -> bool:
    """A row of data may consist of known words too: an age, a sex and a year, or small whole numbers."""
    headings = [parse_heading(cell) for cell in cells]
    keys = {heading.key for heading in headings if heading.key}
    if not keys and any(heading.age for heading in headings):
        has_sex = any(heading.sex in ("female", "male") for heading in headings)
        is_named = any(cell.casefold() in named for cell in cells)
        if any(heading.year for heading in headings) or (has_sex and not is_named):
            return True
    # Unless the user names them, the numbers in a header are all years, or all ages along an axis.
    numbers = [parse_heading(cell) for cell in cells if is_number(cell) and cell.casefold() not in named]
    if all(number.year for number in numbers):
        return False
    if not all(number.age for number in numbers):
        return True
    ages = [age for age, _ in groupby(heading.age for heading in headings if heading.age)]
    is_axis = _is_age_axis(ages) and (len(ages) >= _FEWEST_AGES or has_open_corner)
    return not is_axis and "year" not in keys


def _is_age_axis(ages: list[Age]) -> bool:
    """Whether ages rise as groups do, once or several times over, as for each sex."""
    lowers = [age.lower for age in ages]
    once = sorted(set(lowers))
    if len(once) < 2 or lowers != once * (len(lowers) // len(once)):
        return False
    for one, other in pairwise(ages):
        overlap = one.lower + one.width - other.lower
        if 1 <= one.width < 99 and other.lower > one.lower and not 0 <= overlap <= 1:
            return False
    return True


def _is_data(row: list[str]) -> bool:
    numbers = sum(is_number(cell) or is_missing_mark(cell) for cell in row if cell)
    return numbers >= 2 or (numbers == 1 and any(parse_heading(c).age and not is_number(c) for c in row))


def _is_one_year(row: list[str], following: Lines) -> bool:
    """A header that holds one year and nothing else, above a column of numbers."""
    filled = [position for position, cell in enumerate(row) if cell]
    if len(filled) != 1 or not filled[0] or not parse_heading(row[filled[0]]).year:
        return False
    return any(_is_data(other) and any(map(is_number, other[filled[0] :][:1])) for other in following)


def _key(cell: str) -> str | None:
    return parse_heading(cell).key or (None if parse_heading(cell).holds_values else guess_heading(cell).key)


def _rows_below(rows: Lines, main: int) -> list[int]:
    """Rows of words between the main row and the numbers: units, or labels that divide its columns."""
    first_value = next((at for at, cell in enumerate(rows[main]) if cell and not _key(cell)), 1)
    below = []
    for index in range(main + 1, min(main + _MOST_ROWS, len(rows))):
        row = rows[index]
        if not any(row):
            continue
        has_numbers = any(is_number(cell) or is_missing_mark(cell) for cell in row if cell)
        if _fills_a_key(row, rows[main]) or (has_numbers and not _score(row, set())):
            break
        labels = [cell for cell in row[:first_value] if cell]
        if not all(map(_key, labels)) or not (labels or sum(map(bool, row)) >= 2):
            break
        below.append(index)
    return below


def _rows_above(rows: Lines, main: int) -> tuple[list[int], dict[int, str]]:
    """The rows of spanning labels above the main row, from the lowest up, and lone names of key columns."""
    above: list[int] = []
    keys: dict[int, str] = {}
    table = rows[main : main + _MOST_ROWS]
    left = min(next(at for at, cell in enumerate(row) if cell) for row in table if any(row))
    for index in range(main - 1, max(main - _MOST_ROWS, -1), -1):
        row = rows[index]
        filled = {at: cell for at, cell in enumerate(row) if not is_missing_mark(cell)}
        first = next((cell for at, cell in filled.items() if at <= left), "")
        labels = [cell for at, cell in filled.items() if at > left]
        known = [parse_heading(cell) != Heading() or sex_of(cell) is not None for cell in labels]
        names_a_row = parse_heading(first).key or (len(first) < 80 and _key(first) in ("age", "sex"))
        is_corner = not first or names_a_row or (len(first) < 30 and all(known))
        starts_a_block = bool(labels) and all(parse_heading(cell).holds_values for cell in (first, *labels))
        names = {at: cell for at, cell in filled.items() if len(cell) < 30 and _key(cell)}
        others = [cell for at, cell in filled.items() if at not in names]
        if (len(labels) >= 2 and is_corner) or starts_a_block:
            above.append(index)
        elif names and all(parse_heading(cell).quantity for cell in others):
            keys = {at: cell for at, cell in names.items() if not any(rows[main][at : at + 1])} | keys
        elif first:
            break
    return above, keys


def _spread(grid: list[list[str]], keys_above: dict[int, str]) -> list[list[str]]:
    """Repeat each label over the columns that it spans, and move the names of keys to the lowest row."""
    if len(grid) == 1 and not keys_above:
        return grid
    grid = _without_units(grid)
    tiers = [list(row) for row in grid]
    keys = set()
    for column, labels in enumerate(zip(*grid, strict=True)):
        own = [label for label in (*labels, keys_above.get(column)) if label]
        names = [label for label in own if _key(label)]
        # "Year" above 2019 describes the header itself, and "Sex" in the corner names the row beside it.
        if names and (_key(own[0]) or not any(parse_heading(label).holds_values for label in own)):
            keys.add(column)
            # A label that starts above a block's own column of ages is meant for the block.
            for tier in tiers[1:]:
                heading = parse_heading(tier[column])
                has_room = column + 1 < len(tier) and not tier[column + 1]
                if has_room and (heading.sex or heading.year or heading.quantity):
                    tier[column + 1] = tier[column]
            for tier in tiers:
                tier[column] = ""
            tiers[0][column] = names[0]
    for level in range(1, len(tiers)):
        below = [tuple(tier[at] for tier in tiers[:level]) for at in range(len(tiers[0]))]
        tiers[level] = _span(tiers[level], below, keys)
    return [tier for tier in tiers if any(tier)]


def _without_units(tiers: list[list[str]]) -> list[list[str]]:
    """Below qx or ex, words such as "rate" and "years" are units, and name no quantity and no key."""
    if len(tiers) < 2:
        return tiers
    lowest = []
    for label, above in zip(tiers[0], tiers[1], strict=True):
        is_unit = compact(label) in _UNITS and parse_heading(above).quantity in ("q", "p", "lx", "Lx", "ex")
        lowest.append("" if is_unit else label)
    return [lowest, *tiers[1:]]


def _span(row: list[str], below: list[tuple[str, ...]], keys: set[int]) -> list[str]:
    """A label covers the block that it stands in, where the labels below repeat; else those to its right."""
    blocks: list[list[int]] = [[]]
    seen: set[tuple[str, ...]] = set()
    for column, labels in enumerate(below):
        if column in keys or not (any(labels) or row[column]):
            continue
        if labels in seen and any(labels):
            blocks.append([])
            seen = set()
        seen.add(labels)
        blocks[-1].append(column)
    one_each = len(blocks) > 1 and all(len({row[at] for at in block} - {""}) <= 1 for block in blocks)
    spanned, label = [""] * len(row), ""
    for block in blocks:
        if one_each:
            label = next((row[at] for at in block if row[at]), label)
        for column in block:
            label = row[column] or label
            spanned[column] = label if any(below[column]) else row[column]
    return spanned
