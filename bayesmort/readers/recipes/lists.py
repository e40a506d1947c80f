"""Tables with a row for each member, spell, region, maturity or age. Each bad row is named."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmort.data.grid import Flags, Floats
from bayesmort.data.selection import listing
from bayesmort.readers.containers.grid import TEXT, CellGrid
from bayesmort.readers.questions import Question, Setting
from bayesmort.readers.recipes.recipe import IGNORE, TableRecipe
from bayesmort.readers.recipes.rows import TableRows
from bayesmort.readers.spelling.dates import decimal_year, parse_date
from bayesmort.readers.spelling.numbers import UNITS, is_blank, rows_with_numbers

MOST_NAMED = 20


class Faults:
    """The bad rows of a file, gathered so that one message names them all."""

    def __init__(self, place: str, rows: ArrayLike, names: ArrayLike | None = None) -> None:
        self._place, self._rows = place, np.asarray(rows)
        self._names = None if names is None else np.asarray(names)
        self._found: dict[int, str] = {}
        self.settings: list[Setting] = []  # the lines of a recipe that would mend some of them

    def add(self, bad: ArrayLike, fault: str, values: ArrayLike | None = None) -> None:
        """Note a fault of the rows that have none yet. Its {} stands for each row's own value."""
        if not len(positions := np.flatnonzero(bad)):
            return
        shown = [""] * len(positions) if values is None else np.asarray(values)[positions].tolist()
        for position, value in zip(positions.tolist(), shown, strict=True):
            text = f"{value:g}" if isinstance(value, float) else repr(str(value)[:40])
            self._found.setdefault(position, fault.replace("{}", text))

    @property
    def reasons(self) -> pd.Series:
        """The fault of each bad row, by its number in the file."""
        positions = sorted(self._found)
        return pd.Series([self._found[at] for at in positions], self._rows[positions], object)

    def refuse(self) -> None:
        """Raise an error if any row is bad."""
        if self._found:
            raise Question(self.describe(), settings=self.settings)

    def describe(self) -> str:
        """The first bad rows with their faults, and the numbers of the others."""
        positions = sorted(self._found)
        lines = [f"{self._place} has {len(positions):,} bad row{'s' * (len(positions) > 1)}:"]
        for at in positions[:MOST_NAMED]:
            name = "" if self._names is None else str(self._names[at])[:40]
            lines.append(f"  row {self._rows[at]}{f' (id {name})' * bool(name)}: {self._found[at]}")
        if later := self._rows[positions[MOST_NAMED:]].tolist():
            lines.append(f"  and rows {listing(later, 200)}")
        return "\n".join(lines)


class ListRows(TableRows):
    """A table whose columns go by their roles. Reading a column adds its bad cells to `faults`."""

    def __init__(self, grid: CellGrid, recipe: TableRecipe, kind: str, remarks: list[str]) -> None:
        super().__init__(grid, recipe, kind, remarks)
        self.leave_out((self.body == "").all(axis=1).to_numpy(bool), "empty")
        if recipe.header:
            width = min(len(self.sheet.header), self.body.shape[1])
            headings = self.body.iloc[:, :width] == self.sheet.tiers[0][:width]
            self.leave_out(headings.all(axis=1).to_numpy(bool), "the header again")
        self.faults = Faults(grid.place, self.body.index, self.labels.get("id"))
        fault = "its cells do not match the header's. Is a separator missing, or inside a number or a name?"
        self.faults.add(self.overlong() | self.short() | self._longer_than_usual(), fault)

    def remark(self, text: str) -> None:
        """Tell the user something about the list."""
        self.remarks.append(f"{self.grid.place}: {text}")

    def heading(self, role: str) -> str:
        """The heading of a role's column, or nothing."""
        return " ".join(map(self.sheet.heading, self.having(role)))

    def text(self, role: str) -> pd.Series:
        """A role's cells. Without a column, they are the recipe's sex or region, or else empty."""
        if role in self.labels:
            return self.labels[role]
        constant = {"sex": self.recipe.sex, "region": self.recipe.region}.get(role)
        return pd.Series(constant or "", self.body.index, TEXT)

    def meanings(self, role: str, parse: Callable[[str], object], fault: str) -> pd.Series:
        """What a role's labels mean; None where a cell is blank or unknown."""
        cells = self.text(role)
        known = {label: parse(label[:40]) for label in cells.unique() if not is_blank(label)}
        unknown = [label for label, meaning in known.items() if meaning is None]
        self.faults.add(cells.isin(unknown), f"{self.heading(role)} {{}} {fault}", cells)
        self.faults.settings += [("labels", role, label) for label in unknown[:MOST_NAMED]]
        return cells.astype(object).map(known.get).astype(object)

    def numbers(self, role: str) -> Floats:
        """A role's numbers, at its column's scale. A missing or bad cell gives NaN.

        The parts of a pension are added up, and several columns of times are multiplied.
        """
        columns = pd.DataFrame({at: self._numbers(at) for at in self.having(role)}, self.body.index)
        if columns.shape[1] > 1 and role not in ("pension", "times"):
            raise Question(f"{self.grid.place}: only one column can be the {role}.")
        if role == "times":
            return columns.prod(axis=1, skipna=False).to_numpy(float)
        return columns.astype(float).sum(axis=1, min_count=1).to_numpy(copy=True)

    def _numbers(self, at: int) -> Floats:
        cells = written = self.translated(at)
        role = self.columns[at].role
        has_more = cells.str.contains("[^0-9.,]")  # only these few need the slower patterns
        cells = cells.mask(has_more, cells[has_more].str.replace(UNITS.pattern, "", regex=True))
        values, bad = self.parse(cells)
        # A letter after a number is a flag in published data, but here it may be a unit, as in 12 k.
        others = cells[has_more & ~cells.isin(self.recipe.marks)]
        bad = bad | cells.index.isin(others.index[others.str.contains(r"\d.*[^\W\d]\)?$|^[#?]")])
        self.faults.add(bad, f"{self.sheet.heading(at)} {{}} is not a number.", written)
        scale = self.columns[at].scale or 1
        if role == "pension":
            signs = written[has_more].str.extract("([$£€¥])")[0]
            is_foreign = signs.notna() & (signs != signs.dropna().min()) & ("times" not in self.labels)
            self.faults.add(cells.index.isin(signs.index[is_foreign]), "its pension is in another currency.")
            self.faults.add(self._cut_at_a_comma(cells, at), "its pension {} seems cut at a comma.", cells)
            return values * scale
        return values / np.where(cells.str.endswith("%").to_numpy(bool), 1, scale)

    def levels(self, column: int) -> pd.Series:
        """The cells of a factor's column, after the recipe's labels."""
        cells = self.body[column]
        names = self.recipe.labels_of("factor")
        return cells.replace(names) if names else cells

    def times(self, role: str) -> Floats:
        """A role's dates, as years with their fractions. A missing or bad cell gives NaN."""
        if self.recipe.dates == "years":
            return self.numbers(role)
        codes, texts = pd.factorize(self.text(role))
        dates = [parse_date(text, self.recipe.dates, self.recipe.century_from) for text in texts]
        bad = np.array([not (day or is_blank(text)) for day, text in zip(dates, texts, strict=True)], bool)
        fault = f"{self.heading(role)} {{}} is not a date. Write it as 1960-03-25, with the year in full."
        self.faults.add(bad[codes], fault, self.text(role))
        return np.array([decimal_year(day) if day else np.nan for day in dates], float)[codes]

    def _longer_than_usual(self) -> Flags:
        if self.grid.lengths is None or self.body.empty:
            return np.zeros(len(self.body), bool)
        lengths = self.grid.lengths.loc[self.body.index].to_numpy()
        return lengths > max(len(self.sheet.header), np.bincount(lengths).argmax())

    def _cut_at_a_comma(self, cells: pd.Series, at: int) -> Flags:
        """Without quotes, 1,200 is two cells, and the row still fits if its last one was left out."""
        role = self.columns[at + 1].role if at + 1 in self.columns else IGNORE
        is_text = role.startswith(IGNORE) or role in ("id", "region", "status", "factor")
        if self.grid.delimiter != "," or at + 1 not in self.body or not is_text:
            return np.zeros(len(cells), bool)
        starts = cells.str.fullmatch(r"[1-9]\d{0,2}").to_numpy(bool)
        cut = starts & self.body[at + 1].str.fullmatch(r"\d{3}(\.\d+)?").to_numpy(bool)
        has_own_numbers = rows_with_numbers(self.body[at + 1]).all() and not cut.all()
        return cut & (not has_own_numbers)
