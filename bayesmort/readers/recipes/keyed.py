"""Tables of numbers by region, sex, age and year.

Long tables, wide tables and matrices differ only in whether a key column, a heading or the recipe itself
gives each of these.
"""

import math
import re
import shlex
import unicodedata
from collections.abc import Callable
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.readers.containers.grid import Grid
from bayesmort.readers.questions import Question, ask
from bayesmort.readers.recipes.recipe import PARTS, TableRecipe
from bayesmort.readers.recipes.rows import Rows, is_skip, translate
from bayesmort.readers.spelling.dates import full_year, parse_date
from bayesmort.readers.spelling.headings import Heading, heading_with_age, parse_measure
from bayesmort.readers.spelling.labels import Age, Period, parse_age, parse_period, parse_sex
from bayesmort.readers.spelling.numbers import is_number, rows_with_numbers
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

_EXPECTED = {
    "age": f"an age in 0-{limits.MAX_AGE}, such as 65, 1-4 or 100+",
    "year": f"a year in {limits.FIRST_YEAR}-{limits.LAST_YEAR}",
    "sex": "a sex: female, male or total",
    "region": "a region",
    "duration": "a whole number of years",
}
_PARSERS: dict[str, Callable[[str], Age | Period | Heading | str | None]] = {
    "age": parse_age,
    "year": parse_period,
    "sex": parse_sex,
    "measure": parse_measure,
}
_MOST_ASKED = 60

Meaning = TypeVar("Meaning")


class Key(Generic[Meaning]):
    """A key column, with each distinct label read once."""

    def __init__(self, cells: pd.Series, parse: Callable[[str], Meaning | None]) -> None:
        self.codes, labels = pd.factorize(cells)
        self.labels: list[str] = labels.tolist()
        self._parsed = [parse(label) for label in self.labels]
        self.meanings = [meaning for meaning in self._parsed if meaning is not None]
        self.unread: Flags = np.array([meaning is None for meaning in self._parsed], bool)[self.codes]

    def at(self, row: int) -> Meaning | None:
        """The meaning at a position in the body."""
        return self._parsed[self.codes[row]]


def parse_key(role: str, label: str, recipe: TableRecipe) -> Age | Period | Heading | str | int | None:
    """What a label in a key's column means."""
    if role == "year" and recipe.dates == "excel" and re.fullmatch(r"[0-9]{5}(\.0)?", label):
        label = str(parse_date(label, "excel", None))
    elif role == "year" and re.fullmatch(r"'?[0-9]{1,2}", label):
        label = str(full_year(label.lstrip("'"), recipe.century_from))
    if role == "duration":
        return int(match[1]) if (match := re.fullmatch(r"([0-9]{1,3})(\.0)?", label)) else None
    if role == "region":
        # Our own CSV files put a quote before text that a spreadsheet would run as a formula.
        name = re.sub(r"^'(?=[=+\-@\t\r])", "", unicodedata.normalize("NFC", label))
        return "".join(filter(str.isprintable, " ".join(name.split()))) or None
    return _PARSERS[role](label)


def read_part(
    grid: Grid, recipe: TableRecipe, at: int, part: str, label: str, pattern: str | None = None
) -> tuple[str, object]:
    """A column's own sex, region, year, age or duration: its label, and what that means, if anything."""
    if not (row := re.fullmatch(r"row (-?\d+)|header", label)):
        return label, parse_key(part, label, recipe)
    cells = grid.spanned(int(row[1] or max(recipe.header or [1])))
    label = translate(cells[min(at, len(cells) - 1)], pattern, recipe.labels_of(part))
    wordy = (heading._asdict().get(part) for heading in (parse_measure(label), heading_with_age(label)))
    meaning = parse_key(part, label, recipe)
    return label, next(filter(None, wordy), None) if meaning is None else meaning


class KeyedRows(Rows):
    """A table whose rows and columns each have their keys.

    Attributes
    ----------
    values : dict
        The `Heading` of each column of values.
    keys : dict
        The `Key` of each role that the rows give.
    unread : DataFrame
        The `labels` of the rows that have numbers and a label that means nothing.
    """

    def __init__(self, grid: Grid, recipe: TableRecipe, kind: str, remarks: list[str]) -> None:
        super().__init__(grid, recipe, kind, remarks)
        self._roles = set(self.labels)
        headings = {at: self._heading(at) for at in self.having(*DESCRIPTIONS)}
        self.values = {at: heading for at, heading in headings.items() if heading}
        self._numbers: dict[int, Floats] = {}
        self.keys, self.unread = self._read_keys(), self.labels.iloc[:0]
        unread = np.logical_or.reduce(
            [np.zeros(len(self.body), bool), *(k.unread for k in self.keys.values())]
        )
        if not {"age", "year"} & set(self.keys):
            unread |= ~rows_with_numbers(self.body[list(headings)])
        if unread.any():
            self._account_for(unread)
            self.keys = self._read_keys()
        for rows, fault in (
            (
                self.overlong(),
                f"more fields than the header. Put quotes around values with {grid.delimiter!r}",
            ),
            (
                self.short(),
                "fewer fields than the header. Is the file cut short? Write '.' for a missing value",
            ),
        ):
            if rows.any():
                self.questions.append(Question(f"{grid.place}, row {self.body.index[rows][0]} has {fault}."))

    def numbers(self, column: int) -> Floats:
        """A column's numbers, as written. They are parsed only now, so unused columns may hold anything."""
        if column not in self._numbers:
            alike = self.having(self.columns[column].role)
            # A matrix is quicker to parse whole.
            columns = (
                [at for at in alike if at in self.values]
                if len(alike) > 8 and not self.recipe.use
                else [column]
            )
            numbers, bad = self.parse(self.body[columns])
            ask(self.bad_cells(alike) if bad.any() else [])
            self._numbers |= dict(zip(columns, numbers.reshape(len(columns), -1), strict=True))
        return self._numbers[column]

    def bad_cells(self, columns: list[int]) -> list[Question]:
        """A question for each text that stands among these columns' numbers."""
        places: dict[str, str] = {}
        for position in np.flatnonzero(self.parse(self.body[columns])[1])[:10_000]:
            at, row = columns[position // len(self.body)], self.body.index[position % len(self.body)]
            if len(places) < _MOST_ASKED:
                places.setdefault(self.body.at[row, at], self.sheet.locate(row, at))
        wrong_mark = f"does not use the decimal mark {self.recipe.decimal or '.'!r}"
        return [
            Question(
                f"{place}: {cell[:40]!r} {wrong_mark if is_number(cell) else 'is not a number'}.",
                "Correct it, or leave it empty if it is missing.",
                [("decimal",) if is_number(cell) else ("marks", cell)],
                place=self.grid.place,
            )
            for cell, place in places.items()
        ]

    @cached_property
    def ages(self) -> tuple[Integers, Floats]:
        """Each row's age and age width, where the headings do not give them."""
        ages, widths = np.zeros(len(self.body), int), np.full(len(self.body), math.nan)
        if "age" not in self.keys:
            for rows in self.groups() if self.recipe.first_age is not None else []:
                ages[rows] = (self.recipe.first_age or 0) + np.arange(len(rows))
            return ages, widths
        lower, labelled = np.array(self.keys["age"].meanings, float).reshape(-1, 2)[self.keys["age"].codes].T
        if "width" in self.labels:
            stated = pd.to_numeric(self.labels["width"].to_numpy(object), errors="coerce").astype(float)
            widths = np.where(stated >= 1, np.round(stated), math.nan)
            # An open group has no width, and files write it as -1, 999 or nothing.
            unstated = np.isnan(widths)
            only_the_last = not unstated.all() and not np.isin(lower[unstated], lower[~unstated]).all()
            widths[
                (stated == -1) | (stated >= 99) | (unstated & (lower > np.median(lower)) & only_the_last)
            ] = math.inf
        if "open" in self.labels:
            widths[self.labels["open"].str.lower().isin(["true", "1"]).to_numpy(bool)] = math.inf
        return lower.astype(int), np.where(np.isnan(widths), labelled, widths)

    @cached_property
    def periods(self) -> list[Period]:
        """All the years that its rows and headings name."""
        of_rows = self.keys["year"].meanings if "year" in self.keys else []
        return of_rows + [heading.year for heading in self.values.values() if heading.year]

    def groups(self) -> list[Integers]:
        """The positions of the rows of each combination of region, sex, measure, duration and class."""
        combined = (
            pd.factorize(self.labels["class"])[0] if "class" in self.labels else np.zeros(len(self.body), int)
        )
        for key in (key for role, key in self.keys.items() if role not in ("age", "year")):
            combined = combined * len(key.labels) + key.codes
        return list(pd.Series(combined).groupby(combined, sort=False).indices.values())

    def _read_keys(self) -> dict[str, Key]:
        roles = [
            role for role in ("region", "sex", "age", "year", "measure", "duration") if role in self.labels
        ]
        if self.recipe.first_age is not None:
            roles = [role for role in roles if role != "age"]
        return {role: Key(self.labels[role], partial(parse_key, role, recipe=self.recipe)) for role in roles}

    def _heading(self, at: int) -> Heading | None:
        """A column's meaning, unless it is skipped. The table's sex, year and age stand in for keys."""
        recipe, column, parts = self.recipe, self.columns[at], {}
        shared = {"sex": recipe.sex, "year": recipe.year, "age": recipe.age}
        for part in PARTS:
            if not (said := vars(column)[part] or (part not in self._roles and shared.get(part))):
                continue
            label, parts[part] = read_part(self.grid, recipe, at, part, said, column.pattern)
            if is_skip(label):
                reason = label.partition(":")[2].strip() or "to skip"
                self.remarks.append(
                    f"{self.grid.file}: left out the column {self.sheet.heading(at)} ({reason})."
                )
                return None
            if parts[part] is None:
                self._ask_label(f"{self.grid.place}, column {at + 1}", part, label)
        return Heading(None, column.role, scale=column.scale, group=parts.pop("region", None), **parts)  # type: ignore[arg-type]

    def _account_for(self, unread: Flags) -> None:
        """A row without readable keys is a note or the header again, or else is asked about."""
        lost, headings = unread.copy(), self.sheet.tiers[0]
        lost[unread] = rows_with_numbers(self.body[unread][list(self.values)])
        lost[lost] = [
            not row[0].startswith("#")
            and any(row[at : at + 1] != headings[at : at + 1] for at in self.values)
            for row in self.grid.rows(self.body.index[lost]).values()
        ]
        self.unread = self.labels[lost]
        for role, key in self.keys.items() if lost.any() else ():
            for row, label in self.labels[role][lost & key.unread].drop_duplicates()[:_MOST_ASKED].items():
                self._ask_label(self.sheet.locate(row, (self.having(role) or [0])[0]), role, label)
        self.leave_out(lost, "a label that is not understood")
        self.leave_out(unread[~lost], "a note")

    def _ask_label(self, place: str, role: str, label: str) -> None:
        flag = shlex.quote(f"{label[:40]}={role.upper()}")
        cure = (
            f"Correct it, or say what it means with --label {flag}"
            if label
            else "Fill it in, or remove the row."
        )
        is_short_year = role == "year" and re.fullmatch(r"'?[0-9]{1,2}", label)
        setting = ("century_from",) if is_short_year else ("labels", role, label)
        cause = f"{place}: {label[:40]!r} is not {_EXPECTED[role]}."
        self.questions.append(Question(cause, cure, [setting], place=self.grid.place))
