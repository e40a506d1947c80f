"""Sort a sheet's rows into data, totals and notes, and read their keys."""

import math
import re
import shlex
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from bayesmort.data import limits
from bayesmort.data.grid import Flags, Floats
from bayesmort.data.readers.columns import Columns
from bayesmort.data.readers.labels import (
    Age,
    Heading,
    Period,
    code_of,
    parse_age,
    parse_heading,
    parse_measure,
    parse_period,
    parse_sex,
)
from bayesmort.data.readers.numbers import is_missing_mark, is_number
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.shapes import has_numbers
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import is_total, is_total_or_unknown, quantity_in
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

_EXPECTED = {
    "age": f"an age in 0-{limits.MAX_AGE}, such as 65, 1-4 or 100+",
    "year": f"a year in {limits.FIRST_YEAR}-{limits.LAST_YEAR}",
    "sex": "a sex: female, male or total",
    "region": "a region",
}
_ISO_5218 = {"1": "male", "2": "female", "9": "total"}
_SKIP = "skip"

Meaning = TypeVar("Meaning")


class Key(Generic[Meaning]):
    """A key column, with each distinct label read once."""

    def __init__(self, cells: pd.Series, parse: Callable[[str], Meaning | None]) -> None:
        self.codes, labels = pd.factorize(cells)
        self.labels: list[str] = list(labels)
        self._parsed = [parse(label) for label in self.labels]

    @property
    def unread(self) -> Flags:
        """The rows whose label means nothing."""
        return np.array([meaning is None for meaning in self._parsed], bool)[self.codes]

    @property
    def meanings(self) -> list[Meaning]:
        """What the labels mean."""
        return [meaning for meaning in self._parsed if meaning is not None]

    def at(self, row: int) -> Meaning | None:
        """The meaning at a position in the body."""
        return self._parsed[self.codes[row]]

    def spread(self, function: Callable[[Meaning], object], dtype: DTypeLike) -> NDArray:
        """A function of the meaning, for every row. All labels must have one."""
        return np.array([function(meaning) for meaning in self.meanings], dtype)[self.codes]


@dataclass
class Keys:
    """The key columns that a table has."""

    region: Key[str] | None = None
    sex: Key[str] | None = None
    age: Key[Age] | None = None
    year: Key[Period] | None = None
    measure: Key[Heading] | None = None

    def present(self) -> dict[str, Key]:
        """Those that are there, by name."""
        return {name: key for name, key in vars(self).items() if key is not None}


def filter_rows(sheet: Sheet, columns: Columns, options: ReadOptions) -> Sheet:
    """The rows that --where keeps, less those with a label to skip."""
    body = sheet.body
    for heading, value in options.where.items():
        if (column := sheet.column(heading)) is not None:
            cells = body[column].str.lower().str.removesuffix(".0")
            matches = (cells == value.strip().lower().removesuffix(".0")).to_numpy(bool)
            if not matches.any():
                choices = listing(cell for cell in body[column].unique() if cell)
                raise DataError(
                    f"{sheet.place} has no row with {heading} = {value!r}. Choose from: {choices}."
                )
            body = body[matches]
    if skipped := [label for label, meaning in options.labels.items() if meaning == _SKIP]:
        body = body[~body[[*columns.keys.values(), *columns.summed]].isin(skipped).any(axis=1)]
    return sheet if body is sheet.body else replace(sheet, body=body)


def read_keys(sheet: Sheet, columns: Columns, options: ReadOptions, remarks: list[str]) -> tuple[Sheet, Keys]:
    """The sheet cut down to its data rows, and their keys."""
    keys = _keys(sheet, columns, options, remarks)
    unread = {name: key.unread for name, key in keys.present().items()}
    dropped = np.zeros(len(sheet.body), bool)
    if keys.age is None and keys.year is None:
        dropped |= ~has_numbers(sheet.body, columns)
    for flags in unread.values():
        dropped |= flags
    if dropped.any():
        _account_for(sheet, columns, unread, dropped, remarks)
        sheet = replace(sheet, body=sheet.body[~dropped])
        keys = _keys(sheet, columns, options, remarks)
    _check_widths(sheet, columns)
    return sheet, keys


def stated_widths(sheet: Sheet, columns: Columns, ages: NDArray[np.int64]) -> Floats:
    """Age widths from a column of their own; NaN where there is none."""
    widths = np.full(len(sheet.body), math.nan)
    if "width" in columns.keys:
        cells = sheet.body[columns.keys["width"]].to_numpy(object)
        stated = pd.to_numeric(cells, errors="coerce").astype(float)
        widths = np.where(stated >= 1, np.round(stated), math.nan)
        # An open group has no width, and files write it as -1, 999 or nothing.
        unstated = np.isnan(widths)
        only_the_last = not unstated.all() and not np.isin(ages[unstated], ages[~unstated]).all()
        last = unstated & (ages > np.median(ages)) if only_the_last else False
        widths[(stated == -1) | (stated >= 99) | last] = math.inf
    if "open" in columns.keys:
        widths[sheet.body[columns.keys["open"]].str.lower().isin(["true", "1"]).to_numpy(bool)] = math.inf
    return widths


def _keys(sheet: Sheet, columns: Columns, options: ReadOptions, remarks: list[str]) -> Keys:
    def key(name: str, parse: Callable[[str], Meaning | None]) -> Key[Meaning] | None:
        def mapped(label: str) -> Meaning | None:
            meaning = options.labels.get(label.removesuffix(".0"))
            return (meaning and _kind(meaning) == name and parse(meaning)) or parse(label)

        return Key(sheet.body[columns.keys[name]], mapped) if name in columns.keys else None

    numbered = options.first_age is not None and any(heading.year for heading in columns.values.values())
    # Only the SDMX formats write a code before the name; under "region", a colon is part of the name.
    coded = "region" in columns.keys and sheet.header[columns.keys["region"]] != "region"
    return Keys(
        key("region", lambda label: _region(label, coded)),
        key("sex", _sex_parser(sheet, columns, options, remarks)),
        None if numbered else key("age", parse_age),
        key("year", parse_period),
        key("measure", parse_measure),
    )


def _kind(meaning: str) -> str:
    """The key that the user's word for a label belongs to."""
    heading = parse_heading(meaning)
    kinds = {"age": heading.age, "year": heading.year, "sex": heading.sex, "measure": heading.quantity}
    return next((kind for kind, part in kinds.items() if part), "region")


def _region(label: str, coded: bool) -> str | None:
    if coded and code_of(label).isupper():
        label = code_of(label)
    # Our own CSV files put a quote before text that a spreadsheet would run as a formula.
    name = re.sub(r"^'(?=[=+\-@\t\r])", "", unicodedata.normalize("NFC", label))
    return "".join(filter(str.isprintable, " ".join(name.split()))) or None


def _sex_parser(
    sheet: Sheet, columns: Columns, options: ReadOptions, remarks: list[str]
) -> Callable[[str], str | None]:
    cells = sheet.body[columns.keys["sex"]].unique() if "sex" in columns.keys else []
    labels = {label.lower().removesuffix(".0") for label in cells}
    special: dict[str, str] = {}
    if {"h", "m"} <= labels and "f" not in labels:
        special = {"m": "female"}  # hombres and mujeres, homens and mulheres
    elif labels & {"1", "2"} and "0" not in labels and not labels & set(options.labels):
        special = _ISO_5218
        remarks.append(f"{sheet.file}: sex codes were read as in ISO 5218, 1 male and 2 female.")
    return lambda label: special.get(label.lower().removesuffix(".0")) or parse_sex(label)


def _account_for(
    sheet: Sheet, columns: Columns, unread: dict[str, Flags], dropped: Flags, remarks: list[str]
) -> None:
    """A row without readable keys must be a note, a repeated header or a total: no number is lost unseen."""
    positions = np.flatnonzero(dropped)
    positions = positions[has_numbers(sheet.body[dropped], columns)]
    last_kept = np.flatnonzero(~dropped)[-1] if not dropped.all() else len(dropped)
    totals, closing = [], []
    for position, row in zip(positions, sheet.body.iloc[positions].to_numpy(object).tolist(), strict=True):
        labels = {name: row[columns.keys[name]] for name, flags in unread.items() if flags[position]}
        if _repeats_header(row, sheet, columns) or row[0].startswith("#"):
            continue
        first = next(cell for cell in row if cell)
        wordless = all(is_missing_mark(label) or is_number(label) for label in labels.values())
        total = next((label for label in labels.values() if is_total_or_unknown(code_of(label))), None)
        if total or (is_total(first) and wordless and (position > last_kept or not any(labels.values()))):
            totals.append(total or first)
            continue
        keyless = not any(row[at] for at in columns.keys.values())
        if position > last_kept and (keyless or quantity_in(first) == "ex" or re.match(r"\D+:", first)):
            closing.append(first)
            continue
        name, label = next(iter(labels.items()))
        cure = f"Correct it, or say what it means with --label {shlex.quote(f'{label[:40]}={name.upper()}')}"
        raise DataError(
            f"{sheet.locate(sheet.body.index[position], columns.keys[name])}: {label[:40]!r} is not "
            f"{_EXPECTED[name]}. {cure if label else 'Fill it in, or remove the row.'}"
        )
    if totals and dropped.all():
        raise DataError(
            f"{sheet.place} holds only totals ({listing(totals, 4)}), and models need values by age."
        )
    if totals:
        remarks.append(
            f"{sheet.file}: left out {len(totals):,} rows of totals or unknowns ({listing(totals, 4)})."
        )
    if closing:
        remarks.append(
            f"{sheet.place}: left out {len(closing):,} rows below the table ({listing(closing, 2)})."
        )


def _repeats_header(row: list[str], sheet: Sheet, columns: Columns) -> bool:
    return all(row[at] == sheet.tiers[0][at] for at in columns.values)


def _check_widths(sheet: Sheet, columns: Columns) -> None:
    """A row of the wrong length has its values under the wrong headings."""
    for column in sheet.body.columns[len(sheet.header) :]:
        cells = sheet.body[column]
        filled = cells[cells != ""]
        if len(filled) and not filled.iloc[0].startswith("#"):
            raise DataError(
                f"{sheet.locate(filled.index[0])} has more fields than the header's {len(sheet.header)}. "
                f"Put quotes around values that hold {sheet.delimiter!r}."
            )
    if sheet.delimiter == " " and (short := (sheet.body[max(columns.values)] == "").to_numpy(bool)).any():
        raise DataError(
            f"{sheet.locate(sheet.body.index[short][0])} has fewer fields than the header. Is the file cut "
            "short? Write '.' for a missing value."
        )
