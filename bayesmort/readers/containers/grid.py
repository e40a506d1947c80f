"""A grid of text cells, which every file format is turned into, and a grid with its header."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import accumulate, groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmort.errors import DataError

TEXT = "string[pyarrow]"
HEAD_ROWS = 200
SPACES = " "


@dataclass(eq=False)
class CellGrid:
    """The cells of a text file, a worksheet or a data frame."""

    file: str
    name: str  # of the worksheet or the object, if any
    # Stripped text in the columns 0, 1, ..., by row number. Headings that a format keeps apart are row 0.
    cells: pd.DataFrame
    delimiter: str = ""  # of a text file
    is_typed: bool = True  # whether numbers are stored as numbers, so that their decimal mark is known
    title: Sequence[str] = ()  # what the format says beside the cells
    facts: Mapping[str, str] = field(default_factory=dict)  # settings of a recipe that the format states
    lengths: pd.Series | None = None  # the number of fields in each line of text
    unclosed: Sequence[int] = ()  # the lines with a quote that never closes
    _spanned: dict[int, list[str]] = field(default_factory=dict, init=False)

    @property
    def place(self) -> str:
        """The file, and the sheet in it."""
        return f"{self.file} [{self.name}]" if self.name else self.file

    def titled(self, key: str) -> str:
        """What the format's title gives under a key such as "Table Name"."""
        lines = [line for line in self.title if line.startswith(f"{key}:")]
        return lines[-1].removeprefix(f"{key}:").strip() if lines else ""

    @property
    def described(self) -> str:
        """The place, with the name that the format gives the table."""
        return self.place + (f" ({name})" if (name := self.titled("Table Name")) else "")

    @cached_property
    def head(self) -> dict[int, list[str]]:
        """The first rows, by number."""
        return self.rows(self.cells.index[:HEAD_ROWS])

    def rows(self, numbers: Iterable[int]) -> dict[int, list[str]]:
        """These rows, each as long as it was written."""
        at = self.cells.index.get_indexer(numbers := list(numbers))
        if not numbers:
            return {}
        columns = [column.take(at).to_pylist() for column in self._columns]
        lengths = [None] * len(at) if self.lengths is None else self.lengths.to_numpy()[np.array(numbers) - 1]
        rows = zip(numbers, zip(*columns, strict=True), lengths, strict=True)
        return {number: list(row[:length]) for number, row, length in rows}

    @cached_property
    def _columns(self) -> list[pa.ChunkedArray]:
        return [column.array.__arrow_array__() for _, column in self.cells.items()]

    def spanned(self, number: int) -> list[str]:
        """A row of the header, with each empty cell given the label on its left."""
        if number not in self._spanned:
            self._spanned[number] = _carried_right(self.header([number])[0])
        return self._spanned[number]

    def header(self, numbers: Sequence[int]) -> list[list[str]]:
        """These rows from the lowest up, all of one length, each label above its own column."""
        if absent := [number for number in numbers if number not in self.cells.index]:
            raise DataError(f"{self.place} has no row {absent[0]} to take for its header.")
        known = self.head if all(number in self.head for number in numbers) else self.rows(numbers)
        tiers = [known[number] for number in sorted(numbers, reverse=True)] or [[""] * self.cells.shape[1]]
        width = max(map(len, tiers))
        tiers = [tier + [""] * (width - len(tier)) for tier in tiers]
        if self.delimiter == SPACES and tiers[0][0] == "#":  # NumPy writes its header as a comment
            return [tier[1:] for tier in tiers]
        below = [row for number, row in self.head.items() if numbers and number > max(numbers)][:20]
        # R's write.table gives the column of row names no heading.
        if len(below) > 1 and all(any(row[width : width + 1]) for row in below):
            return [["", *tier] for tier in tiers]
        return tiers


@dataclass(eq=False)
class Sheet:
    """A grid's columns, under their headings."""

    grid: CellGrid
    tiers: list[list[str]]  # the rows of the header from the lowest up, with spanning labels repeated
    body: pd.DataFrame
    plain: "Sheet | None" = None  # the plain reading of the same header, whose names it answers to as well

    @classmethod
    def under(cls, grid: CellGrid, header: Sequence[int], body: pd.DataFrame) -> "Sheet":
        """The plain reading of a header: an upper label holds for the empty cells to its right."""
        lowest, *upper = grid.header(header)
        return cls(grid, [lowest, *map(_carried_right, upper)], body)

    @cached_property
    def header(self) -> list[str]:
        """Each column's labels, joined."""
        return [" ".join(" ".join(labels).split()) for labels in zip(*self.tiers, strict=True)]

    def heading(self, column: int) -> str:
        """A short name for a column, by which `find` knows it."""
        joined = self.header[column] if column < len(self.header) else ""
        if not joined or len(self.tiers) == 1 or (len(joined) <= 40 and len(self.tiers) <= 3):
            return joined or f"column {column + 1}"
        return next(" ".join(tier[column].split()) for tier in self.tiers if tier[column])

    def name(self, column: int) -> str:
        """A name that no other column has: its heading, or else its position."""
        heading = self.heading(column)
        return heading if self.find(heading) == [column] else f"column {column + 1}"

    def find(self, name: str) -> list[int]:
        """The columns with a heading, whole or in one row of the header, or at positions: "columns 2-5".

        A * stands for any text, and case matters only to choose.
        """
        wanted = " ".join(name.split())
        if found := self._columns.get(wanted):
            return found
        if positions := re.fullmatch(r"columns? ([\d, -]+)", wanted):
            runs = parse_runs(positions[1], len(self.header))
            return [at - 1 for first, last in runs for at in self._within(first, last)]
        pattern = wanted.casefold().replace("[", "[[]").replace("?", "[?]")
        labels = [label for label in self._columns if label and fnmatchcase(label.casefold(), pattern)]
        found = sorted({at for label in labels for at in self._columns[label]})
        return found or (self.plain.find(name) if self.plain else [])

    def locate(self, row: int, column: int) -> str:
        """Name a cell, given its row's number in the file."""
        heading = self.heading(column)
        name = heading if heading == f"column {column + 1}" else f"column {heading!r}"
        return f"{self.grid.place}, row {row}, {name}"

    def _within(self, first: int, last: int) -> range:
        return range(max(first, 1), min(last, self.body.shape[1]) + 1)

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for at, labels in enumerate(zip(self.header, *self.tiers, strict=True)):
            for label in {" ".join(label.split()) for label in labels}:
                columns.setdefault(label, []).append(at)
        return columns


def _carried_right(row: Sequence[str]) -> list[str]:
    return list(accumulate(row, lambda left, label: label or left, initial=""))[1:]


def parse_runs(text: str, end: int) -> list[tuple[int, int]]:
    """The text "2, 5-7, 9-" is [(2, 2), (5, 7), (9, end)]."""
    runs = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(-\s*(\d{0,9}))?\s*", part)
        if not match or (match[3] and int(match[3]) < int(match[1])):
            raise DataError(f'{text!r} is no list of rows or columns. Write one such as "2, 5-7, 9-".')
        first = int(match[1])
        runs.append((first, int(match[3] or max(first, end)) if match[2] else first))
    return runs


def format_runs(numbers: Iterable[int]) -> str:
    """The inverse of `parse_runs`, for rising numbers."""
    groups = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in groups]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
