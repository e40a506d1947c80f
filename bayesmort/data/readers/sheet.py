"""A table of text cells with its header found: what every file format is turned into."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesmort.errors import DataError

TEXT = "string[pyarrow]"


class NoTableError(DataError):
    """Nothing here looks like mortality data. In a folder or a workbook, that part is passed over."""


@dataclass
class Sheet:
    """One table of a file."""

    file: str
    name: str  # of the worksheet or R object, if any
    title: list[list[str]]
    tiers: list[list[str]]  # the rows of the header from the lowest up, with spanning labels repeated
    body: pd.DataFrame  # stripped text; columns 0, 1, ...; indexed by row number in the file
    delimiter: str = ""  # none for formats that store numbers as numbers
    facts: Mapping[str, str] = field(default_factory=dict)  # what the file format itself states
    header: list[str] = field(init=False)  # each column's labels, joined

    def __post_init__(self) -> None:
        self.header = [" ".join(filter(None, labels)) for labels in zip(*self.tiers, strict=True)]

    @property
    def place(self) -> str:
        """The file, and the sheet in it."""
        return f"{self.file} [{self.name}]" if self.name else self.file

    def heading(self, column: int) -> str:
        """A short name for a column, by which `find` knows it."""
        joined = " ".join(self.header[column].split())
        if not joined or len(self.tiers) == 1 or (len(joined) <= 40 and len(self.tiers) <= 3):
            return joined or f"column {column + 1}"
        return next(" ".join(tier[column].split()) for tier in self.tiers if tier[column])

    def find(self, heading: str) -> list[int]:
        """The columns with this heading, whole or in one row of the header. Case matters only to choose."""
        wanted = " ".join(heading.split())
        names = [
            {" ".join(label.split()) for label in (joined, *labels)} | {f"column {position + 1}"}
            for position, (joined, *labels) in enumerate(zip(self.header, *self.tiers, strict=True))
        ]
        return [at for at, own in enumerate(names) if wanted in own] or [
            at for at, own in enumerate(names) if wanted.casefold() in map(str.casefold, own)
        ]

    def column(self, heading: str) -> int | None:
        """The first column with this heading."""
        return next(iter(self.find(heading)), None)

    def locate(self, row: int, column: int | None = None) -> str:
        """Name a row, given by its number in the file, or a cell in it."""
        if column is None:
            return f"{self.place}, row {row}"
        return (
            f"{self.place}, row {row}, column {self.heading(column) if self.header[column] else column + 1!r}"
        )
