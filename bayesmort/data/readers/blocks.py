"""From a sheet in any layout to blocks: runs of cells of one quantity, region and sex.

Long tables, wide tables and matrices differ only in whether a key column, the heading or the title
gives each of quantity, region, sex, age and year.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.data.readers.columns import classify
from bayesmort.data.readers.context import COUNTS, DESCRIPTIONS, Context
from bayesmort.data.readers.labels import Heading, Period
from bayesmort.data.readers.numbers import decimal_mark, parse_numbers, refuse_lost_thousands
from bayesmort.data.readers.options import QUANTITIES, ReadOptions
from bayesmort.data.readers.periods import settle_periods
from bayesmort.data.readers.rows import Key, read_keys, stated_widths
from bayesmort.data.readers.sheet import NoTableError, Sheet, unpack_keys
from bayesmort.data.selection import listing
from bayesmort.errors import DataError


@dataclass
class Block:
    table: "Table"
    column: int
    rows: np.ndarray  # positions in the table's body
    quantity: str
    region: str | None
    sex: str | None
    scale: float | None
    age: np.ndarray
    width: np.ndarray
    year: np.ndarray
    span: np.ndarray

    def values(self) -> np.ndarray:
        """Parsed only now, so that columns which the data does not need may hold anything."""
        return self.table.numbers(self.column)[self.rows] * self.table.factor(self.quantity, self.scale)

    def row_number(self, position: int) -> int:
        return self.table.sheet.body.index[self.rows[position]]

    def locate(self, position: int) -> str:
        return self.table.sheet.locate(self.row_number(position), self.column)


class Table:
    def __init__(self, sheet: Sheet, options: ReadOptions, remarks: list[str]) -> None:
        sheet = unpack_keys(sheet)
        self.columns = classify(sheet, options)
        if "subannual" in self.columns.keys:
            period = sheet.header[self.columns.keys["subannual"]].lower()
            raise DataError(
                f"{sheet.place} holds values by {period}, and models need deaths and exposures by calendar "
                "year. Sum it to years, or use an annual file."
            )
        if not self.columns.values:
            raise NoTableError(
                f"{sheet.place} has no column of deaths, exposures or rates among: "
                f"{listing(sheet.header, 20)}. "
                "Name them with --column deaths=HEADER --column exposure=HEADER."
            )
        self._options, self._remarks = options, remarks
        self.sheet, self._keys = read_keys(sheet, self.columns, options, remarks)
        if self.sheet.body.empty:
            raise NoTableError(f"{sheet.place} has a header but no rows of data.")
        self._context = Context(self.sheet, options, remarks)
        self._age, self._width = self._ages()
        self._numbers: dict[int, np.ndarray] = {}
        self._factors: dict[tuple[str, float | None], float] = {}

    @property
    def names_its_quantities(self) -> bool:
        headed = any(heading.quantity not in (None, "value") for heading in self.columns.values.values())
        measured = "measure" in self._keys and any(h.quantity for h in self._keys["measure"].meanings)
        return headed or measured or "quantity" in self.sheet.facts

    def blocks(self, told: str | None) -> Iterator[Block]:
        """`told` is the quantity that the user gave for this table."""
        named = self.names_its_quantities
        default = self.sheet.facts.get("quantity") if named else told or self._context.quantity()
        age, width = self._age, self._width
        periods = self._settle_periods()
        year, span = self._years(default, periods)
        if not named and default is None:
            raise DataError(
                f"{self.sheet.place} does not say what its numbers are. Give --quantity, once for each such "
                f"file or sheet, from: {listing(QUANTITIES)}."
            )
        if named and "measure" in self._keys:
            measures = self._keys["measure"]
            if unknown := [
                text for text, h in zip(measures.labels, measures.meanings, strict=True) if not h.quantity
            ]:
                self._remarks.append(
                    f"{self.sheet.file}: did not recognise the measures {listing(unknown, 6)}."
                )
        region = None if "region" in self._keys else self._context.region()
        sex = None if self.columns.has("sex") else self._context.sex()
        for rows, own in self._groups():
            measure = own.get("measure", Heading())
            for column, heading in self.columns.values.items():
                quantity = next(
                    (q for q in (heading.quantity, measure.quantity, default) if q not in (None, "value")),
                    None,
                )
                if quantity is None:
                    continue
                yield Block(
                    self,
                    column,
                    rows,
                    quantity if quantity == told else self._refine(quantity),
                    own.get("region", region),
                    own.get("sex") or heading.sex or sex or ("total" if self.columns.has("sex") else None),
                    heading.scale or measure.scale,
                    age[rows] if heading.age is None else np.full(len(rows), heading.age.lower),
                    width[rows] if heading.age is None else np.full(len(rows), float(heading.age.width)),
                    year[rows] if heading.year is None else np.full(len(rows), periods[heading.year][0]),
                    span[rows] if heading.year is None else np.full(len(rows), periods[heading.year][1]),
                )

    def numbers(self, column: int) -> np.ndarray:
        if column not in self._numbers:
            self._numbers[column] = parse_numbers(self.sheet, column, self._decimal)
            if self._options.decimal is None:
                refuse_lost_thousands(self.sheet, column, self._decimal, self._numbers[column])
        return self._numbers[column]

    def factor(self, quantity: str, scale: float | None) -> float:
        if (quantity, scale) not in self._factors:
            counts = {heading.quantity for heading in self.columns.values.values()} & set(COUNTS)
            self._factors[quantity, scale] = self._context.factor(quantity, scale, len(counts) < 2)
        return self._factors[quantity, scale]

    @cached_property
    def before_change(self) -> np.ndarray:
        """Rows such as HMD's '1940-': the population just before a change of territory."""
        if "year" not in self._keys:
            return np.zeros(len(self.sheet.body), bool)
        years = self._keys["year"]
        return np.array([label.endswith("-") for label in years.labels])[years.codes]

    @cached_property
    def _decimal(self) -> str:
        return self._options.decimal or decimal_mark(self.sheet, list(self.columns.values))

    def _refine(self, quantity: str) -> str:
        column = self.columns.keys.get("exposure_type")
        if quantity == "exposure" and column is not None and self.sheet.body[column].iloc[0] == "initial":
            return "initial"
        return self._context.refine(quantity)

    def _groups(self) -> Iterator[tuple[np.ndarray, dict]]:
        """The rows of each combination of region, sex and measure."""
        keys: dict[str, Key] = {name: key for name, key in self._keys.items() if name not in ("age", "year")}
        combined = np.zeros(len(self.sheet.body), np.int64)
        for key in keys.values():
            combined = combined * len(key.labels) + key.codes
        for rows in pd.Series(combined).groupby(combined, sort=False).indices.values():
            yield rows, {name: key.meanings[key.codes[rows[0]]] for name, key in keys.items()}

    def _ages(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's age and age width, where the headings do not give them."""
        first_age, columns = self._options.first_age, self.columns
        age, width = np.zeros(len(self.sheet.body), int), stated_widths(self.sheet, columns)
        if "age" in self._keys:
            age = self._keys["age"].spread(lambda label: label.lower, int)
            width = np.where(
                np.isnan(width), self._keys["age"].spread(lambda label: label.width, float), width
            )
        elif first_age is not None and any(heading.year for heading in columns.values.values()):
            for rows, _ in self._groups():
                age[rows] = first_age + np.arange(len(rows))
        elif stated := self._context.age():
            age[:], width[:] = stated
        elif not columns.has("age"):
            cure = "Name the column with --column age=HEADER, or give --first-age for a matrix without ages."
            if (quantity := self._context.mentioned_quantity) == "ex":
                cure = "Models need deaths and exposures, or death rates, by age."
            raise NoTableError(f"{self._holds(quantity, 'ages')} {cure}")
        return age, width

    def _settle_periods(self) -> dict[Period, tuple[int, int]]:
        labels = [heading.year for heading in self.columns.values.values() if heading.year]
        labels += self._keys["year"].meanings if "year" in self._keys else []
        return settle_periods(labels, self.sheet.file, self._remarks)

    def _years(
        self, quantity: str | None, periods: dict[Period, tuple[int, int]]
    ) -> tuple[np.ndarray, np.ndarray]:
        if "year" in self._keys:
            year, span = self._keys["year"].spread(periods.get, int).T
            if "span" in self.columns.keys:
                span = np.nan_to_num(self.numbers(self.columns.keys["span"]), nan=1).clip(1, 50).astype(int)
            return year, span
        year = 0 if self.columns.has("year") else self._context.year()
        if year is None:
            raise DataError(
                f"{self._holds(quantity, 'years')} Name the column with --column year=HEADER, or give a file "
                "of one year its year with --years."
            )
        return np.full(len(self.sheet.body), year), np.ones(len(self.sheet.body), int)

    def _holds(self, quantity: str | None, lacking: str) -> str:
        quantities = (quantity, *(heading.quantity for heading in self.columns.values.values()))
        held = listing(DESCRIPTIONS[name] for name in quantities if name in DESCRIPTIONS) or "numbers"
        headings = listing(filter(None, self.sheet.header), 8)
        return f"{self.sheet.place} holds {held} but no {lacking} (its columns: {headings})."
