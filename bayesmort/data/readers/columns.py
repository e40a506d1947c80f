"""Decide what each column of a sheet is: a key, values, or nothing we need."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from bayesmort.data.readers.advice import CurableError, Cure, column_cure
from bayesmort.data.readers.headings import read_headings
from bayesmort.data.readers.labels import (
    Heading,
    code_of,
    parse_age,
    parse_heading,
    parse_measure,
    parse_period,
    parse_sex,
)
from bayesmort.data.readers.numbers import is_missing_mark, is_number
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import KEYS, is_total, is_total_or_unknown
from bayesmort.data.selection import listing
from bayesmort.data.words import compact
from bayesmort.errors import DataError

_KEY_RANK = {word: rank for rank, word in enumerate(KEYS)}
_SAMPLE_ROWS, _MOST_LABELS = 3000, 160


@dataclass
class Columns:
    """The use of a sheet's columns, by position."""

    keys: dict[str, int]
    values: dict[int, Heading]
    summed: tuple[int, ...] = ()  # their rows add up to one count
    classes: tuple[int, ...] = ()  # their labels divide regions further

    def has(self, part: str) -> bool:
        """Whether a key column or the headings give the `region`, `sex`, `age` or `year`."""
        return part in self.keys or any(getattr(h, part, None) is not None for h in self.values.values())

    def others(self, sheet: Sheet) -> list[int]:
        """The columns that have no use."""
        used = {*self.keys.values(), *self.values, *self.summed, *self.classes}
        return [position for position in range(len(sheet.header)) if position not in used]


def classify(sheet: Sheet, options: ReadOptions, remarks: list[str]) -> Columns:
    """The use of each column: from the user, else from its heading, else from what it holds."""
    headings = read_headings(sheet, options)
    summed = tuple(position for name in options.sum_over for position in sheet.find(name)[:1])
    summed_keys = {headings[position].key for position in summed} & {"region", "sex"}
    keys: dict[str, int] = {}
    for position in sorted(range(len(headings)), key=lambda at: _KEY_RANK.get(compact(sheet.header[at]), -1)):
        key = headings[position].key
        if key and position not in summed and key not in summed_keys & {"sex"}:
            keys.setdefault(key, position)
    values = {at: heading for at, heading in enumerate(headings) if heading.holds_values and at not in summed}
    # Beside a key column, a heading such as "2020" or "65" is not that key again.
    if {"age", "year"} <= set(keys):
        values = {at: heading for at, heading in values.items() if heading.age is None and not heading.year}
    if "sex" in keys and any(heading.quantity for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.quantity}
    if "age" in keys and len({heading.age for heading in values.values()} - {None}) == 1:
        values = {at: heading for at, heading in values.items() if heading.age is None}
    if any(heading.age for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.age}
    if "year" not in keys and len({heading.year for heading in values.values()} - {None}) > 1:
        values = {at: heading for at, heading in values.items() if heading.year}
    columns = Columns(keys, _without_idle_groups(values), summed)
    if values:
        _find_row_labels(sheet, columns, options, remarks)
        _account_for_columns(sheet, columns, headings, options, remarks)
    # The UN's tables for R have a numeric country_code and, beside it, a name.
    if compact(sheet.header[keys.get("region", 0)]) == "countrycode" and "region" not in options.columns:
        keys["region"] = next(iter(sheet.find("name")), keys["region"])
    return columns


def _without_idle_groups(values: dict[int, Heading]) -> dict[int, Heading]:
    """Unknown words in a header matter only if nothing else tells the columns apart."""
    plain = {at: heading._replace(group=None) for at, heading in values.items()}
    if all(count == 1 for count in Counter(plain.values()).values()):
        return plain
    # A row of words that differ with the quantity describes the quantities, and does not name groups.
    groups = {heading.group for heading in values.values()}
    kinds = {heading.quantity for heading in values.values()}
    pairs = {(heading.group, heading.quantity) for heading in values.values()}
    return values if len(pairs) == len(groups) * len(kinds) else plain


def _find_row_labels(sheet: Sheet, columns: Columns, options: ReadOptions, remarks: list[str]) -> None:
    """Columns before the values that have no known heading are told by their labels."""
    across = {part for part in ("age", "year") if any(getattr(h, part) for h in columns.values.values())}
    for part in across & set(columns.keys):  # a corner cell that names the header, as in "Year | 2000 | 2001"
        if len(across) == 1 and {"age", "year"} - set(columns.keys):
            del columns.keys[part]
    reserved = {at for name in (*options.covariates, *options.where) for at in sheet.find(name)}
    unnamed = []
    for position in columns.others(sheet):
        is_after = position > max(columns.values)
        if (is_after and columns.has("age")) or position in reserved:
            continue
        role = parse_heading(sheet.header[position]).key
        if role is not None and role not in across:
            continue
        labels = _labels(sheet, position, columns, options)
        key = _key_of(labels, headed=bool(sheet.header[position]) and not across, across=across)
        if is_after and (key != "age" or all(map(is_number, labels))):
            continue
        if key and not (columns.has(key) if key != "sex" else key in columns.keys or _sexes_across(columns)):
            _refuse_row_numbers(sheet, position, key, options)
            columns.keys[key] = position
        elif not key and labels and not sheet.header[position] and not any(map(is_number, labels)):
            unnamed.append((position, labels))
    down = {"age", "year"} - across
    first_is_free = 0 in columns.others(sheet) and parse_heading(sheet.header[0]).key in (None, *across)
    if len(down) == 1 and not down & set(columns.keys) and first_is_free:
        key = down.pop()
        _refuse_row_numbers(sheet, 0, key, options)
        columns.keys[key] = 0
    for position, labels in unnamed:
        repeated = len(labels) < len(sheet.body) / 2
        free = position < min(columns.values) and position in columns.others(sheet)
        if free and repeated and "region" not in columns.keys and not all(map(is_total, labels)):
            columns.keys["region"] = position
            remarks.append(
                f"{sheet.file}: column {position + 1} ({listing(labels, 3)}) has no heading, and was "
                "taken for regions."
            )


def _account_for_columns(
    sheet: Sheet, columns: Columns, headings: list[Heading], options: ReadOptions, remarks: list[str]
) -> None:
    """In a matrix, a column of numbers with an unknown heading may be one more age or year."""
    axis = next(
        (part for part in ("age", "year") if all(getattr(h, part) for h in columns.values.values())), None
    )
    if axis is None or len({heading.quantity for heading in columns.values.values()}) > 1:
        return
    lost = [
        at
        for at in columns.others(sheet)
        if at >= min(columns.values) - 1
        and headings[at] == Heading()
        and (label := sheet.tiers[0][at])
        and not (is_total_or_unknown(label) or label in (*options.words, *options.labels))
        and any(map(is_number, sheet.body[at].iloc[:20]))
    ]
    if (
        axis == "age"
        and len(sheet.tiers) == 1
        and (odd := [at for at in lost if re.search(r"\d", sheet.header[at])])
    ):
        label = sheet.header[odd[0]]
        raise DataError(
            f"{sheet.place}: the heading {label[:40]!r} stands among ages, but is not one. Correct it, or "
            f"say what it means with --label {shlex.quote(f'{label[:40]}=AGE')}; =skip leaves it out."
        )
    if lost := [
        at
        for at in lost
        if at > min(columns.values) or axis == "age" and sheet.body[at].nunique() > len(sheet.body) / 2
    ]:
        names = listing(map(sheet.heading, lost), 4)
        remarks.append(
            f"{sheet.file}: left out the columns {names}, whose headings are not {axis}s (see --label)."
        )


def _sexes_across(columns: Columns) -> bool:
    return any(heading.sex in ("female", "male") for heading in columns.values.values())


def _labels(sheet: Sheet, position: int, columns: Columns, options: ReadOptions) -> list[str]:
    """The distinct labels beside numbers, in the first rows."""
    body = sheet.body.iloc[:_SAMPLE_ROWS]
    filled = (body[min(columns.values)] != "") | (body[max(columns.values)] != "")
    labels = [
        options.labels.get(label, label) for label in body.loc[filled, position].unique()[:_MOST_LABELS]
    ]
    return [label for label in labels if not is_missing_mark(label) and label != "skip"]


def _key_of(labels: list[str], headed: bool, across: set[str]) -> str | None:
    """The key that the labels spell. Under a heading of its own, a number may be anything."""
    sexes = {parse_sex(label) for label in labels} & {"female", "male"}
    # A lone letter, such as M, says too little.
    if _mostly(labels, parse_sex, 0.7) and sexes and (len(sexes) == 2 or max(map(len, labels)) > 1):
        return "sex"
    labels = [label for label in labels if not is_total_or_unknown(code_of(label))]
    if _mostly(labels, parse_age):
        ages = [age for label in labels if (age := parse_age(label))]
        spelled = not all(map(is_number, labels)) and (not headed or any(math.isinf(a.width) for a in ages))
        return "age" if spelled or ("year" in across and len(ages) > 2) else None
    if _mostly(labels, parse_period):
        return None if headed else "year"
    return "measure" if _mostly(labels, lambda label: parse_measure(label).quantity, 0.3) else None


def _mostly(labels: list[str], parse: Callable[[str], object], share: float = 0.8) -> bool:
    return bool(labels) and sum(parse(label) is not None for label in labels) >= share * len(labels)


def _refuse_row_numbers(sheet: Sheet, position: int, key: str, options: ReadOptions) -> None:
    labels = [label for label in sheet.body[position].iloc[:200] if label]
    counts_from_one = bool(labels) and labels == [str(n + 1) for n in range(len(labels))]
    if key == "age" and options.first_age is None and counts_from_one:
        raise CurableError(
            f"{sheet.place}: column {position + 1} ({listing(labels, 3)}) may hold ages or row numbers.",
            [column_cure("age", sheet.heading(position)), Cure("--first-age 0", {"first_age": 0})],
            lead="As the case is, give",
            otherwise="Name it 'age', or give --first-age.",
        )
