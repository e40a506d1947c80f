"""Sort a sheet's rows into data, totals and notes, and read their keys."""

import math
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.readers.columns import Columns, find_column
from bayesmort.data.readers.labels import code_of, parse_age, parse_heading, parse_period
from bayesmort.data.readers.numbers import is_number
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import is_total_or_unknown
from bayesmort.data.selection import listing
from bayesmort.data.words import sex_of
from bayesmort.errors import DataError

_EXPECTED = {
    "age": f"an age in 0-{limits.MAX_AGE}, such as 65, 1-4 or 100+",
    "year": f"a year in {limits.FIRST_YEAR}-{limits.LAST_YEAR}",
    "sex": "a sex: female, male or total",
    "region": "a region",
}
_ISO_5218 = {"1": "male", "2": "female", "9": "total"}


class Key:
    """A key column, with each distinct label read once."""

    def __init__(self, cells: pd.Series, parse: Callable[[str], Any]) -> None:
        self.codes, labels = pd.factorize(cells)
        self.labels = list(labels)
        self.meanings = [parse(label) for label in self.labels]

    def spread(self, function: Callable[[Any], Any], dtype: type) -> np.ndarray:
        """A function of the meaning, for every row."""
        return np.array([function(meaning) for meaning in self.meanings], dtype)[self.codes]


def read_keys(
    sheet: Sheet, columns: Columns, options: ReadOptions, remarks: list[str]
) -> tuple[Sheet, dict[str, Key]]:
    """The sheet cut down to its data rows, and their keys."""
    for heading, value in options.where.items():
        sheet = _where(sheet, heading, str(value))
    parsers: dict[str, Callable[[str], Any]] = {"age": parse_age, "year": parse_period, "region": _region}
    if "sex" in columns.keys:
        parsers["sex"] = _sex_parser(sheet, columns.keys["sex"], remarks)
    if options.first_age is not None and any(heading.year for heading in columns.values.values()):
        del parsers["age"]

    def keys_of(sheet: Sheet) -> dict[str, Key]:
        return {key: Key(sheet.body[at], parsers[key]) for key, at in columns.keys.items() if key in parsers}

    keys = keys_of(sheet)
    unread = {name: key.spread(lambda meaning: meaning is None, bool) for name, key in keys.items()}
    dropped = np.zeros(len(sheet.body), bool)
    if "age" not in keys and "year" not in keys:
        dropped |= ~_has_numbers(sheet.body, columns)
    for flags in unread.values():
        dropped |= flags
    if dropped.any():
        _account_for(
            sheet, columns, {name: flags[dropped] for name, flags in unread.items()}, dropped, remarks
        )
        sheet = replace(sheet, body=sheet.body[~dropped])
        keys = keys_of(sheet)
    _check_widths(sheet, columns)
    if "measure" in columns.keys:
        keys["measure"] = Key(sheet.body[columns.keys["measure"]], lambda text: parse_heading(code_of(text)))
    return sheet, keys


def stated_widths(sheet: Sheet, columns: Columns) -> np.ndarray:
    """Age widths from a column of their own; NaN where there is none."""
    widths = np.full(len(sheet.body), math.nan)
    if "width" in columns.keys:
        stated = pd.to_numeric(sheet.body[columns.keys["width"]].to_numpy(object), errors="coerce").astype(
            float
        )
        widths = np.where(stated == -1, math.inf, np.where(stated >= 1, np.round(stated), math.nan))
    if "open" in columns.keys:
        widths[sheet.body[columns.keys["open"]].str.lower().isin(["true", "1"]).to_numpy(bool)] = math.inf
    return widths


def _region(label: str) -> str | None:
    code = code_of(label)
    name = code if code.isupper() else " ".join(unicodedata.normalize("NFC", label).split())
    return "".join(filter(str.isprintable, name)) or None


def _where(sheet: Sheet, heading: str, value: str) -> Sheet:
    column = find_column(sheet, heading)
    if column is None:
        return sheet
    matches = (sheet.body[column].str.lower() == value.strip().lower()).to_numpy(bool)
    if not matches.any():
        choices = listing(cell for cell in sheet.body[column].unique() if cell)
        raise DataError(f"{sheet.place} has no row with {heading} = {value!r}. Choose from: {choices}.")
    return replace(sheet, body=sheet.body[matches])


def _sex_parser(sheet: Sheet, column: int, remarks: list[str]) -> Callable[[str], str | None]:
    labels = {label.lower().removesuffix(".0") for label in sheet.body[column].unique()}
    special: dict[str, str] = {}
    if {"h", "m"} <= labels and "f" not in labels:
        special = {"m": "female"}  # hombres and mujeres, homens and mulheres
    elif labels & {"1", "2"} and "0" not in labels:
        special = _ISO_5218
        remarks.append(f"{sheet.file}: sex codes were read as in ISO 5218, 1 male and 2 female.")
    return lambda label: special.get(label.lower().removesuffix(".0")) or sex_of(code_of(label))


def _has_numbers(body: pd.DataFrame, columns: Columns) -> np.ndarray:
    return np.array([any(map(is_number, row)) for row in body[list(columns.values)].to_numpy(object)], bool)


def _account_for(
    sheet: Sheet, columns: Columns, unread: dict[str, np.ndarray], dropped: np.ndarray, remarks: list[str]
) -> None:
    """A row without readable keys must be a note, a repeated header or a total: no number is lost unseen."""
    body = sheet.body[dropped]
    cells, totals = body.to_numpy(object), []
    for position in np.flatnonzero(_has_numbers(body, columns)):
        row = list(cells[position])
        labels = {name: row[columns.keys[name]] for name, flags in unread.items() if flags[position]}
        if row[: len(sheet.header)] == sheet.header or row[0].startswith("#"):
            continue
        total = next(
            (label for label in [*labels.values(), row[0]] if is_total_or_unknown(code_of(label))), None
        )
        if total and (total in labels.values() or not any(labels.values())):
            totals.append(total)
            continue
        name, label = next(iter(labels.items()))
        place = sheet.locate(body.index[position], columns.keys[name])
        raise DataError(f"{place}: {label[:40]!r} is not {_EXPECTED[name]}. Correct it, or remove the row.")
    if totals and dropped.all():
        raise DataError(
            f"{sheet.place} holds only totals ({listing(totals, 4)}), and models need values by age."
        )
    if totals:
        remarks.append(
            f"{sheet.file}: left out {len(totals):,} rows of totals or unknowns ({listing(totals, 4)})."
        )


def _check_widths(sheet: Sheet, columns: Columns) -> None:
    """A row of the wrong length has its values under the wrong headings."""
    named = max(position for position, cell in enumerate(sheet.header) if cell) + 1
    for column in sheet.body.columns[named:]:
        cells = sheet.body[column]
        filled = cells[cells != ""]
        if column >= len(sheet.header) and len(filled) and not filled.iloc[0].startswith("#"):
            raise DataError(
                f"{sheet.locate(filled.index[0])} has more fields than the header's {len(sheet.header)}. "
                f"Put quotes around values that hold {sheet.delimiter!r}."
            )
    if sheet.delimiter == " " and (short := (sheet.body[max(columns.values)] == "").to_numpy(bool)).any():
        raise DataError(
            f"{sheet.locate(sheet.body.index[short][0])} has fewer fields than the header. Is the file cut "
            "short? Write '.' for a missing value."
        )
