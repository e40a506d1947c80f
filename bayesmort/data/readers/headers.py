"""Find a table's header among its first rows. It may have several rows, whose labels span columns."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from bayesmort.data.readers.labels import Age, Heading, guess_heading, heading_with_age, parse_heading
from bayesmort.data.readers.numbers import is_missing_mark, is_number
from bayesmort.data.readers.sheet import NoTableError
from bayesmort.data.words import sex_of

HEADER_SEARCH_ROWS = 200
# Eurostat packs its key columns into one: "freq,unit,sex,age,geo\TIME_PERIOD".
PACKED = re.compile(r"(?:\w{1,40},){1,20}\w{1,40}\\\w+")
_MOST_ROWS = 12

Rows = Sequence[list[str]]


class Header(NamedTuple):
    """Where a header is, and what it holds."""

    tiers: list[list[str]]  # as in Sheet
    title: list[list[str]]
    first_body_row: int
    score: int  # the number of known headings in its main row


def find_header(rows: Rows, mapped: Iterable[str] = ()) -> Header | None:
    """The header around the last row of known headings before the numbers. `mapped` are the user's words."""
    rows = rows[:HEADER_SEARCH_ROWS]
    named = {name.casefold() for name in mapped}
    main, best = None, 0
    for index, row in enumerate(rows):
        score = _score(row, named)
        if main is not None and score <= best and _is_data(row):
            break
        if main is not None and _names_the_keys(row):
            continue
        if score >= 2 or (main is None and _is_one_year(row, rows[index + 1 : index + 4])):
            main, best = index, score
    if main is None:
        return None
    below = _rows_below(rows, main)
    above, keys_above = _rows_above(rows, main)
    chosen = [*reversed(below), main, *above]
    width = max(len(rows[index]) for index in chosen)
    grid = [rows[index] + [""] * (width - len(rows[index])) for index in chosen]
    title = [row for index, row in enumerate(rows[:main]) if index not in above]
    return Header(_spread(grid, keys_above), title, chosen[0] + 1, best)


def no_table(place: str, rows: Rows) -> NoTableError:
    """The refusal of rows in which no header was found."""
    first = next((" | ".join(row) for row in rows if any(row)), "")
    if not first:
        return NoTableError(f"{place} is empty.")
    return NoTableError(
        f"{place} has no header row that names ages and years (it starts {first[:80]!r}). Name the columns "
        "age, year, deaths and exposure, or map yours with --column age=HEADER; a matrix needs its years "
        "as labels."
    )


def _score(row: list[str], named: set[str]) -> int:
    """How many cells are known headings; 0 for a row that reads as data."""
    open_corner = not any(row[:1])
    row = [name for cell in row if cell for name in (cell.split(",") if PACKED.fullmatch(cell) else [cell])]
    if len(row) < 2:
        return 0
    headings = [parse_heading(cell) for cell in row]
    numbers = [heading for cell, heading in zip(row, headings, strict=True) if is_number(cell)]
    keyed = any(heading.key for heading in headings)
    if not keyed and any(heading.age for heading in headings):
        sexed = any(heading.sex in ("female", "male") for heading in headings)
        if any(heading.year for heading in headings) or (sexed and not named & set(map(str.casefold, row))):
            return 0
    if not all(heading.year for heading in numbers):
        ages = [age for age, _ in groupby(heading.age for heading in headings if heading.age)]
        is_axis = _is_age_axis(ages) and (len(ages) >= 5 or open_corner)
        if not all(h.age for h in numbers) or not (is_axis or any(h.key == "year" for h in headings)):
            return 0
    unknown = [c for c, h in zip(row, headings, strict=True) if h == Heading() and c.casefold() not in named]
    guessed = sum(cell in ("F", "f", "W", "w") or guess_heading(cell) != Heading() for cell in unknown)
    with_digits = [cell for cell in unknown if re.search(r"\d", cell)]
    aged = len({heading_with_age(cell).age for cell in with_digits} - {None}) if len(with_digits) >= 5 else 0
    return len(row) - len(unknown) + guessed + (aged if aged >= 5 else 0)


def _is_age_axis(ages: list[Age]) -> bool:
    """Whether ages rise as groups do, once or several times over, as for each sex."""
    lowers = [age.lower for age in ages]
    once = sorted(set(lowers))
    if len(once) < 2 or lowers != once * (len(lowers) // len(once)):
        return False
    follow = (
        0 <= one.lower + one.width - other.lower <= 1
        for one, other in pairwise(ages)
        if 1 <= one.width < 99 and other.lower > one.lower
    )
    return all(follow)


def _is_data(row: list[str]) -> bool:
    numbers = sum(is_number(cell) or is_missing_mark(cell) for cell in row if cell)
    return numbers >= 2 or (numbers == 1 and any(parse_heading(c).age and not is_number(c) for c in row))


def _is_one_year(row: list[str], following: Rows) -> bool:
    """A header that holds one year and nothing else, above a column of numbers."""
    filled = [position for position, cell in enumerate(row) if cell]
    if len(filled) != 1 or not filled[0] or not parse_heading(row[filled[0]]).year:
        return False
    return any(_is_data(other) and any(map(is_number, other[filled[0] :][:1])) for other in following)


def _key(cell: str) -> str | None:
    return parse_heading(cell).key or (None if parse_heading(cell).holds_values else guess_heading(cell).key)


def _names_the_keys(row: list[str]) -> bool:
    """Eurostat's workbooks put the years on one row and the names of the key columns on the next."""
    return all(re.search(r"\((Labels|Codes)\)$", cell) for cell in row if cell)


def _rows_below(rows: Rows, main: int) -> list[int]:
    """Rows of words between the main row and the numbers: units, or labels that divide its columns."""
    first_value = next((at for at, cell in enumerate(rows[main]) if cell and not _key(cell)), 1)
    below = []
    for index in range(main + 1, min(main + _MOST_ROWS, len(rows))):
        row = rows[index]
        if not any(row):
            continue
        if any(is_number(cell) or is_missing_mark(cell) for cell in row if cell) and not _score(row, set()):
            break
        labels = [cell for cell in row[:first_value] if cell]
        if not all(map(_key, labels)) or not (labels or sum(map(bool, row)) >= 2):
            break
        below.append(index)
    return below


def _rows_above(rows: Rows, main: int) -> tuple[list[int], dict[int, str]]:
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
        corner = (
            not first
            or parse_heading(first).key
            or (len(first) < 80 and _key(first) == "age")
            or (len(first) < 30 and all(known))
        )
        starts_a_block = bool(labels) and all(parse_heading(cell).holds_values for cell in (first, *labels))
        names = {at: cell for at, cell in filled.items() if len(cell) < 30 and _key(cell)}
        others = [cell for at, cell in filled.items() if at not in names]
        if (len(labels) >= 2 and corner) or starts_a_block:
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
                if (heading.sex or heading.year or heading.quantity) and tier[column + 1 : column + 2] == [
                    ""
                ]:
                    tier[column + 1] = tier[column]
            for tier in tiers:
                tier[column] = ""
            tiers[0][column] = names[0]
    for level in range(1, len(tiers)):
        below = [tuple(tier[at] for tier in tiers[:level]) for at in range(len(tiers[0]))]
        tiers[level] = _span(tiers[level], below, keys)
    return [tier for tier in tiers if any(tier)]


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
