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
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.questions import Question, Setting, ask
from bayesmort.readers.recipes.recipe import PARTS, TableRecipe
from bayesmort.readers.recipes.rows import TableRows, is_skip, reason_of, translate
from bayesmort.readers.spelling.dates import full_year, parse_date
from bayesmort.readers.spelling.headings import Heading, heading_with_age, parse_measure
from bayesmort.readers.spelling.labels import Age, YearSpan, parse_age, parse_period, parse_sex, year_in
from bayesmort.readers.spelling.numbers import is_number, rows_with_numbers
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

_EXPECTED = {
    "age": f"an age in 0-{limits.MAX_AGE}, such as 65, 1-4 or 100+",
    "year": f"a year in {limits.FIRST_YEAR}-{limits.LAST_YEAR}",
    "sex": "a sex: female, male or total",
    "region": "a region",
    "duration": "a whole number of years",
}
_PARSERS: dict[str, Callable[[str], Age | YearSpan | Heading | str | None]] = {
    "age": parse_age,
    "year": parse_period,
    "sex": parse_sex,
    "measure": parse_measure,
}
_KEY_ROLES = ("region", "sex", "age", "year", "measure", "duration")
_MOST_ASKED = 60
NOT_UNDERSTOOD = "a label that is not understood"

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


def parse_key(role: str, label: str, recipe: TableRecipe) -> Age | YearSpan | Heading | str | int | None:
    """What a label in a key's column means."""
    if role == "year" and recipe.dates == "excel" and re.fullmatch(r"[0-9]{5}(\.0)?", label):
        label = str(parse_date(label, "excel", None))
    elif role == "year" and re.fullmatch(r"'?[0-9]{1,2}", label):
        label = str(full_year(label.lstrip("'"), recipe.century_from))
    if role == "duration":
        match = re.fullmatch(r"([0-9]{1,3})(\.0)?", label)
        return int(match[1]) if match else None
    if role == "region":
        # Our own CSV files put a quote before text that a spreadsheet would run as a formula.
        name = re.sub(r"^'(?=[=+\-@\t\r])", "", unicodedata.normalize("NFC", label))
        return "".join(filter(str.isprintable, " ".join(name.split()))) or None
    return _PARSERS[role](label)


def read_part(
    grid: CellGrid, recipe: TableRecipe, at: int, part: str, label: str, pattern: str | None = None
) -> tuple[str, object]:
    """A column's own sex, region, year, age or duration: its label, and what that means, if anything."""
    pointer = re.fullmatch(r"row (-?\d+)|header", label)
    if not pointer:
        return label, parse_key(part, label, recipe)
    cells = grid.spanned(int(pointer[1] or max(recipe.header or [1])))
    label = translate(cells[min(at, len(cells) - 1)], pattern, recipe.labels_of(part))
    meaning: object = parse_key(part, label, recipe)
    if meaning is None:  # it may stand among other words, as in "Deaths 2019"
        meaning = parse_measure(label).part(part) or heading_with_age(label).part(part)
    if meaning is None and part == "year":
        meaning = year_in(label)
    return label, meaning


class KeyedRows(TableRows):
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

    def __init__(self, grid: CellGrid, recipe: TableRecipe, kind: str, remarks: list[str]) -> None:
        super().__init__(grid, recipe, kind, remarks)
        self._roles = set(self.labels)
        headings = {at: self._heading(at) for at in self.having(*DESCRIPTIONS)}
        self.values = {at: heading for at, heading in headings.items() if heading}
        self._numbers: dict[int, Floats] = {}
        self.keys, self.unread = self._read_keys(), self.labels.iloc[:0]
        unread = np.zeros(len(self.body), bool)
        for key in self.keys.values():
            unread |= key.unread
        if not {"age", "year"} & set(self.keys):
            unread |= ~rows_with_numbers(self.body[list(headings)])
        if unread.any():
            self._account_for(unread)
            self.keys = self._read_keys()
        faults = {
            f"more fields than the header. Put quotes around values with {grid.delimiter!r}": self.overlong(),
            "fewer fields than the header. Is it cut short? Write '.' for a missing value": self.short(),
        }
        for fault, rows in faults.items():
            for row in self.body.index[rows][:1]:
                self.questions.append(Question(f"{grid.place}, row {row} has {fault}."))

    def numbers(self, column: int) -> Floats:
        """A column's numbers, as written. They are parsed only now, so unused columns may hold anything."""
        if column not in self._numbers:
            alike = self.having(self.columns[column].role)
            columns = [column]
            if len(alike) > 8 and not self.recipe.use:  # a matrix is quicker to parse whole
                columns = [at for at in alike if at in self.values]
            numbers, bad = self.parse(self.body[columns])
            if bad.any():
                ask(self.bad_cells(alike))
            self._numbers |= dict(zip(columns, numbers.reshape(len(columns), -1), strict=True))
        return self._numbers[column]

    def bad_cells(self, columns: list[int]) -> list[Question]:
        """A question for each text that stands among these columns' numbers."""
        places: dict[str, str] = {}
        for position in np.flatnonzero(self.parse(self.body[columns])[1])[:10_000]:
            at, row = columns[position // len(self.body)], self.body.index[position % len(self.body)]
            if len(places) < _MOST_ASKED:
                places.setdefault(self.body.at[row, at], self.sheet.locate(row, at))
        return [self._bad_cell(cell, place) for cell, place in places.items()]

    def _bad_cell(self, cell: str, place: str) -> Question:
        setting: Setting = ("marks", cell)
        fault = "is not a number"
        if is_number(cell):
            setting, fault = ("decimal",), f"does not use the decimal mark {self.recipe.decimal or '.'!r}"
        cure = "Correct it, or leave it empty if it is missing."
        return Question(f"{place}: {cell[:40]!r} {fault}.", cure, [setting], place=self.grid.place)

    @cached_property
    def ages(self) -> tuple[Integers, Floats]:
        """Each row's age and age width, where the headings do not give them."""
        ages, widths = np.zeros(len(self.body), int), np.full(len(self.body), math.nan)
        if "age" in self.keys:
            key = self.keys["age"]
            lowers, labelled = np.array(key.meanings, float).reshape(-1, 2)[key.codes].T
            stated = self._stated_widths(lowers)
            lowers = lowers + sum(map(self._years_elapsed, self.having("elapsed")))
            return lowers.astype(int), np.where(np.isnan(stated), labelled, stated)
        if self.recipe.first_age is not None:
            for rows in self.groups():
                ages[rows] = self.recipe.first_age + np.arange(len(rows))
        return ages, widths

    def _years_elapsed(self, column: int) -> Floats:
        """A column of whole years since the rows' ages, such as a policy's duration beside its issue age."""
        cells, shift = self.translated(column), self.columns[column].shift
        years = self.parse(cells)[0] + (shift or 0)
        bad = cells[~np.isin(years, np.arange(limits.MAX_AGE))]
        if len(bad):
            row, cell = bad.index[0], bad.iloc[0]
            cause = f"{self.sheet.locate(row, column)}: {cell[:40]!r} gives no whole years since its age."
            raise Question(cause, settings=[("labels", "elapsed", cell)])
        if shift is None and years.min() > 0:
            cause = f"{self.grid.place}: {self.sheet.heading(column)!r} has no 0, so it may count from 1."
            advice = "Give it shift = -1 in a recipe if 1 is the first year, or else shift = 0."
            raise Question(cause, advice, [("columns", self.sheet.name(column), "shift")])
        return years

    def _stated_widths(self, ages: Floats) -> Floats:
        """The widths that columns of their own give, or NaN."""
        widths = np.full(len(ages), math.nan)
        if "width" in self.labels:
            stated = pd.to_numeric(self.labels["width"].to_numpy(object), errors="coerce").astype(float)
            widths = np.where(stated >= 1, np.round(stated), math.nan)
            # An open group has no width, and files write it as -1, 999 or nothing.
            is_blank = np.isnan(widths)
            if not is_blank.all() and not np.isin(ages[is_blank], ages[~is_blank]).all():
                widths[is_blank & (ages > np.median(ages))] = math.inf
            widths[(stated == -1) | (stated >= 99)] = math.inf
        if "open" in self.labels:
            widths[self.labels["open"].str.lower().isin(["true", "1"]).to_numpy(bool)] = math.inf
        return widths

    @cached_property
    def periods(self) -> list[YearSpan]:
        """All the years that its rows and headings name."""
        of_rows = self.keys["year"].meanings if "year" in self.keys else []
        return of_rows + [heading.year for heading in self.values.values() if heading.year]

    def groups(self) -> list[Integers]:
        """The positions of the rows of each combination of region, sex, measure, duration and class."""
        combined = np.zeros(len(self.body), int)
        if "class" in self.labels:
            combined = pd.factorize(self.labels["class"])[0]
        for role, key in self.keys.items():
            if role not in ("age", "year"):
                combined = combined * len(key.labels) + key.codes
        return list(pd.Series(combined).groupby(combined, sort=False).indices.values())

    def _read_keys(self) -> dict[str, Key]:
        roles = [role for role in _KEY_ROLES if role in self.labels]
        if self.recipe.first_age is not None:
            roles = [role for role in roles if role != "age"]
        return {role: Key(self.labels[role], partial(parse_key, role, recipe=self.recipe)) for role in roles}

    def _heading(self, at: int) -> Heading | None:
        """A column's meaning, unless it is skipped. The table's sex, year and age stand in for keys."""
        recipe, column, parts = self.recipe, self.columns[at], {}
        shared = {"sex": recipe.sex, "year": recipe.year, "age": recipe.age}
        for part in PARTS:
            said = column.parts().get(part) or (None if part in self._roles else shared.get(part))
            if not said:
                continue
            label, parts[part] = read_part(self.grid, recipe, at, part, said, column.pattern)
            if is_skip(label):
                reason = reason_of(label) or "to skip"
                self.remark(f"left out the column {self.sheet.heading(at)} ({reason}).")
                return None
            if parts[part] is None:
                self._ask_label(f"{self.grid.place}, column {at + 1}", part, label)
        return Heading(None, column.role, scale=column.scale, group=parts.pop("region", None), **parts)  # type: ignore[arg-type]

    def _account_for(self, unread: Flags) -> None:
        """A row without readable keys is a note or the header again, or else is asked about."""
        lost = unread.copy()
        lost[unread] = rows_with_numbers(self.body[unread][list(self.values)])
        rows = self.grid.rows(self.body.index[lost]).values()
        lost[lost] = [not self._is_comment_or_header(row) for row in rows]
        self.unread = self.labels[lost]
        for role, key in self.keys.items():
            column = min(self.having(role), default=0)
            for row, label in self.labels[role][lost & key.unread].drop_duplicates()[:_MOST_ASKED].items():
                self._ask_label(self.sheet.locate(row, column), role, label)
        self.leave_out(lost, NOT_UNDERSTOOD)
        self.leave_out(unread[~lost], "a note")

    def _is_comment_or_header(self, row: list[str]) -> bool:
        headings = self.sheet.tiers[0]
        return row[0].startswith("#") or all(row[at : at + 1] == headings[at : at + 1] for at in self.values)

    def _ask_label(self, place: str, role: str, label: str) -> None:
        flag = shlex.quote(f"{label[:40]}={role.upper()}")
        cure = f"Correct it, or say what it means with --label {flag}"
        if not label:
            cure = "Fill it in, or remove the row."
        is_short_year = role == "year" and re.fullmatch(r"'?[0-9]{1,2}", label)
        setting = ("century_from",) if is_short_year else ("labels", role, label)
        cause = f"{place}: {label[:40]!r} is not {_EXPECTED[role]}."
        self.questions.append(Question(cause, cure, [setting], place=self.grid.place))
