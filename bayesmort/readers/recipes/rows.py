"""Apply a recipe to a grid: its rows of data, with their labels translated and their numbers parsed."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import multimode

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import SPACES, TEXT, CellGrid, Sheet, parse_runs
from bayesmort.readers.questions import NoTableError, Question
from bayesmort.readers.recipes.recipe import IGNORE, SKIP, TableRecipe
from bayesmort.readers.spelling.numbers import parse_numbers
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS

MID_POINTS = "mid-points"


class TableRows:
    """One table of a grid, as its recipe describes it.

    Attributes
    ----------
    sheet : Sheet
        Its body holds the rows of data.
    columns : dict
        Each column that the recipe names, by position.
    labels : DataFrame
        For the same rows, the text of each role that is no quantity, after the recipe's patterns and labels.
    left_out : dict
        The numbers of the other rows, by the reason.
    questions : list of Question
        What the recipe leaves unsettled.
    """

    def __init__(self, grid: CellGrid, recipe: TableRecipe, kind: str, remarks: list[str]) -> None:
        self.grid, self.recipe, self.remarks = grid, recipe, remarks
        self.left_out: dict[str, pd.Index] = {}
        self.questions: list[Question] = []
        numbers, header = grid.cells.index, recipe.header or ()
        is_data = rows_among(numbers, recipe.rows or "1-") & ~numbers.isin(header)
        self.sheet = Sheet.under(grid, header, _kept(grid.cells, is_data))
        self.span = self.body.index
        for name in (*recipe.columns, *recipe.where):
            if not self.sheet.find(name):
                choices = listing(filter(None, self.sheet.header))
                raise DataError(f"{grid.place} has no column {name!r}. Choose from: {choices}.")
        self.columns = recipe.columns_in(self.sheet, kind)
        self.labels = pd.DataFrame(index=self.body.index)
        for rows, reason in recipe.left_out.items():
            self.leave_out(rows_among(self.body.index, rows), reason)
            noun = "row" if rows.isdecimal() else "rows"
            remarks.append(f"{grid.place}: left out {noun} {rows}: {reason}.")
        self._fill_down()
        for name, wanted in recipe.where.items():
            self._keep_where(name, wanted)
        self._translate()
        for role in self.labels:
            self._skip(role)

    @property
    def body(self) -> pd.DataFrame:
        """The cells of the rows of data."""
        return self.sheet.body

    def remark(self, text: str) -> None:
        """Tell the user something about the table's file."""
        self.remarks.append(f"{self.grid.file}: {text}")

    def having(self, *roles: str) -> list[int]:
        """The columns with any of these roles."""
        return [at for at, column in self.columns.items() if column.role in roles]

    def leave_out(self, rows: Flags, reason: str) -> None:
        """Take rows out of the data, and record why."""
        if rows.any():
            self.left_out[reason] = self.body.index[rows].append(self.left_out.get(reason, self.span[:0]))
            self.sheet.body, self.labels = _kept(self.body, ~rows), _kept(self.labels, ~rows)

    def parse(self, cells: pd.Series | pd.DataFrame) -> tuple[Floats, Flags]:
        """A column, or stacked ones, as numbers, and the cells that are none."""
        if self.recipe.marks:
            cells = cells.replace(dict(self.recipe.marks))
        return parse_numbers(cells, self.recipe.decimal or ".")

    def translated(self, at: int) -> pd.Series:
        """A column's cells, after its pattern and its role's labels."""
        column = self.columns[at]
        cells = _translated(self.body[at], column.pattern, self.recipe.labels_of(column.role))
        if column.role == "year" and column.shift:  # of another calendar
            numbers = [label for label in cells.unique() if re.fullmatch(r"[0-9]{1,4}", label)]
            years = {label: str(int(label) + column.shift) for label in numbers}
            return _translated(cells, None, years)
        return cells

    def overlong(self) -> Flags:
        """The rows that have text beyond the header's last column, so that their cells may be shifted."""
        for row in self.grid.unclosed:
            if row in self.body.index:
                cause = "cannot be split: a quote in it is never closed"
                raise DataError(f"{self.grid.place}, row {row} {cause}.")
        width = max(len(self.sheet.header), max(self.columns, default=0) + 1)
        lengths = self.grid.lengths
        if lengths is None or lengths.to_numpy()[self.body.index - 1].max(initial=0) <= width:
            return np.zeros(len(self.body), bool)
        beyond = ["".join(cells) for cells in self.body.iloc[:, width:].to_numpy(object).tolist()]
        return np.array([text != "" and not text.startswith("#") for text in beyond], bool)

    def short(self) -> Flags:
        """Between spaces, the rows that lack a cell, so that nothing says which."""
        used = [at for at, column in self.columns.items() if not column.role.startswith(IGNORE)]
        is_short = self.body[max(used, default=0)] == ""
        return is_short.to_numpy(bool) & (self.grid.delimiter == SPACES)

    def _fill_down(self) -> None:
        """Repeat a label on the rows below it, until a label to its left changes."""
        if not any(column.fill for column in self.columns.values()):
            return
        body, runs = self.body.copy(), np.zeros(len(self.body), int)
        values = body[self.having(*DESCRIPTIONS)] if self.having(*DESCRIPTIONS) else body
        has_values = (values != "").any(axis=1).to_numpy(bool)
        for at, column in self.columns.items():
            if column.fill or column.role in ("region", "sex", "age", "year", "measure"):
                filled, runs = filled_down(body[at], runs)
                if column.fill:
                    body[at] = filled.where(has_values, body[at])
        self.sheet.body = body

    def _keep_where(self, name: str, wanted: Sequence[str]) -> None:
        cells = self.body[self.sheet.find(name)[0]]
        spellings = [value.strip().lower().removesuffix(".0") for value in wanted]
        matches = cells.str.lower().str.removesuffix(".0").isin(spellings).to_numpy(bool)
        if not matches.any():
            cause = f"{self.grid.place} has no row with {name} = {' or '.join(map(repr, wanted))}."
            choices = f"Choose from: {listing(filter(None, cells.unique()))}."
            raise Question(f"{cause} {choices}", settings=[("where", name)], place=self.grid.place)
        self.leave_out(~matches, f"its {name} is not {listing(wanted, 3) or 'empty'}")

    def _translate(self) -> None:
        roles = [column.role for column in self.columns.values()]
        for role in dict.fromkeys(roles):
            if role in DESCRIPTIONS or role.startswith(IGNORE):
                continue
            names = self.recipe.labels_of(role)
            first, *more = map(self.translated, self.having(role))
            self.labels[role] = _translated(first.str.cat(more, sep=" "), None, names) if more else first
        for role, starts in self.recipe.sections.items():
            labels = pd.Series(starts, dtype=TEXT).sort_index().reindex(self.body.index, method="ffill")
            self.labels[role] = _translated(labels.fillna(""), None, self.recipe.labels_of(role))

    def _skip(self, role: str) -> None:
        """Leave out the rows whose label for this role means "skip"."""
        for skip in dict.fromkeys(filter(is_skip, self.recipe.labels_of(role).values())):
            rows = (self.labels[role] == skip).to_numpy(bool)
            if rows.any():
                written = listing(self.body.loc[rows, self.having(role)].stack().unique(), 4)
                reason = reason_of(skip) or "labels to skip"
                self.remark(f"left out {rows.sum():,} rows of {reason} ({written}).")
                self.leave_out(rows, reason)


@dataclass
class Draft:
    """One table: its recipe, its rows if the recipe could be applied, and what is unsettled."""

    grid: CellGrid
    recipe: TableRecipe
    questions: list[Question]
    rows: TableRows | None = None
    is_guessed: bool = True

    @property
    def is_no_table(self) -> bool:
        """Whether nothing in the grid looks like the table that is wanted."""
        return any(isinstance(question, NoTableError) for question in self.questions)


def filled_down(labels: pd.Series, runs: Integers) -> tuple[pd.Series, Integers]:
    """Each label repeated over the empty cells below it in its run of rows, and the runs cut by them."""
    filled = labels.mask(labels == "").groupby(runs).ffill().fillna("")
    changes = (np.diff(pd.factorize(filled)[0], prepend=0) != 0) | (np.diff(runs, prepend=0) != 0)
    return filled, np.cumsum(changes)


def is_skip(meaning: str) -> bool:
    """Whether a label's meaning is "skip", with or without a reason."""
    return meaning.partition(":")[0] == SKIP


def reason_of(meaning: str) -> str:
    """The words after "skip:" or "ignore:", if any."""
    return meaning.partition(":")[2].strip()


def rows_among(numbers: pd.Index, runs: str) -> Flags:
    """Which of these row numbers lie in runs such as "4-25, 30-"."""
    found = np.zeros(len(numbers), bool)
    for first, last in parse_runs(runs, max(numbers[-1:], default=0)):
        found[numbers.searchsorted(first) : numbers.searchsorted(last, side="right")] = True
    return found


def translate(label: str, pattern: str | None, names: Mapping[str, str]) -> str:
    """What a label means. A pattern keeps the part marked {label}, where it fits."""
    match = _expression(pattern).fullmatch(label) if pattern and pattern != MID_POINTS else None
    kept = match["label"].strip() if match else label
    return next((names[text] for text in (label, label.removesuffix(".0"), kept) if text in names), kept)


@lru_cache
def _expression(pattern: str) -> re.Pattern[str]:
    if pattern.count("{label}") != 1:
        raise DataError(f'The pattern {pattern!r} must hold {{label}} once, or be "{MID_POINTS}".')
    parts = re.split(r"(\{\w+\})", pattern)
    parts[::2] = [re.escape(text).replace(r"\?", ".") for text in parts[::2]]
    parts[1::2] = ["(?P<label>.+?)" if part == "{label}" else ".*?" for part in parts[1::2]]
    return re.compile("".join(parts))


def _translated(cells: pd.Series, pattern: str | None, names: Mapping[str, str]) -> pd.Series:
    if not (pattern or names):
        return cells
    codes, labels = pd.factorize(cells)
    names = {**mid_point_groups(list(labels)), **names} if pattern == MID_POINTS else names
    meanings = pd.array([translate(label, pattern, names) for label in labels], TEXT)
    return pd.Series(meanings.take(codes), cells.index)


def mid_point_groups(labels: Sequence[str]) -> dict[str, str]:
    """The age group around each number: 67 is 65-69 among 62, 67 and 72. A last one out of step is open."""
    numbers = [label for label in labels if re.fullmatch(r"[0-9]+([.,][0-9]+)?", label)]
    points = {label: float(label.replace(",", ".")) for label in numbers}
    ordered = sorted(set(points.values()))
    width = max(multimode(np.diff(ordered)), default=1.0)
    groups, end = {}, 0
    for point in ordered:
        lower = max(math.ceil(point - width / 2), 0)
        if (ordered[len(ordered) // 2] - point) % width == 0:
            groups[point], end = f"{lower}-{lower + width - 1:.0f}", int(lower + width)
        elif point < 5:
            groups[point] = "0-0" if point < 1 else "1-4"
        else:
            groups[point] = f"{end}+"
    return {label: groups[point] for label, point in points.items()}


def _kept(frame: pd.DataFrame, rows: Flags) -> pd.DataFrame:
    """These rows, without a copy where they follow one another."""
    at = np.flatnonzero(rows)
    return frame.iloc[at[0] : at[-1] + 1] if at.size and at[-1] - at[0] < at.size else frame[rows]
