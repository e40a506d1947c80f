"""The cells of one quantity, gathered from blocks and put on age groups that do not overlap."""

import math
import shlex
from collections.abc import Sequence
from itertools import pairwise
from statistics import multimode

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.readers.kinds.mortality.parts import SUMMED, cures_for_parts, part_numbers
from bayesmort.readers.questions import FROM_AGE_ZERO, Cure, Question, column_cure
from bayesmort.readers.recipes.blocks import ValueBlock
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import IGNORE
from bayesmort.readers.spelling.labels import OPEN_AFTER_LAST, Age
from bayesmort.readers.spelling.periods import settle_periods
from bayesmort.readers.spelling.vocabulary import COUNTS, DESCRIPTIONS, EXPOSURES, mentions

Group = tuple[int, float]
_DASHES = ["-", "–", "—"]
_CELL = ["population", "age", "width", "year", "before"]


def name_group(group: Group) -> str:
    """An age group as people write it: 65, 1-4 or 100+."""
    lower, width = group
    return str(lower) if width == 1 else str(Age(lower, width))


def age_groups(frame: pd.DataFrame) -> list[Group]:
    """The distinct age groups of some cells, in order."""
    ages, widths = frame["age"].to_numpy(), frame["width"].to_numpy()
    pairs = ((age, width) for width in pd.unique(widths) for age in pd.unique(ages[widths == width]))
    return sorted((int(age), float(width)) for age, width in pairs)


class ReadCells:
    """All the values of one quantity.

    Attributes
    ----------
    frame : DataFrame
        A row a cell: population (a number), age, width, year, span, value, before (a change of border) and
        part (of a count that is yet to be summed). Its index counts through the blocks, so that every cell
        can be traced to its place in a file.
    step : int
        The years in a period.
    """

    def __init__(
        self,
        blocks: Sequence[ValueBlock],
        populations: Sequence[int],
        open_age: bool | None,
        remarks: list[str],
    ) -> None:
        self.quantity = blocks[0].quantity
        self.blocks, self._remarks = blocks, remarks
        self.tables = list(dict.fromkeys(block.table for block in blocks))
        self.files = listing((table.grid.file for table in self.tables), 3)
        sizes = [len(block.rows) for block in blocks]
        self._starts = np.cumsum([0, *sizes])
        labels = {label for table in self.tables for label in table.periods}
        periods = settle_periods(labels, self.files, remarks)
        parts = {table: part_numbers(table) for table in self.tables}
        before = {table: _before_a_change(table) for table in self.tables}
        pieces = [block.cells(periods) for block in blocks]
        for piece, block in zip(pieces, blocks, strict=True):
            piece.update(before=before[block.table][block.rows], part=parts[block.table][block.rows])
        columns = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
        self.frame = pd.DataFrame({"population": np.repeat(populations, sizes), **columns}, copy=False)
        if self.frame["age"].max() > limits.MAX_AGE:
            raise DataError(f"{self.locate(self.frame['age'].idxmax())}: the age is above {limits.MAX_AGE}.")
        if any(table.recipe.year_of_birth for table in self.tables):
            if self.quantity not in (*COUNTS, "m", "q"):
                raise DataError(f"The {self.description} go by year of birth. Give q or m in their place.")
            self.frame["year"] += self.frame["age"]
        if self.quantity == "deaths":
            self._read_dashes()
        self.step = self._keep_whole_periods()
        self._place_open_class()
        self._end_at_the_next_age()
        self._fill_widths(open_age)
        self._drop_aggregates()
        if open_age is not None:
            self._set_last_group(open_age)
        self.last_age = int(self.frame["age"].max())

    @property
    def description(self) -> str:
        """The quantity and its files."""
        return f"{DESCRIPTIONS[self.quantity]} ({self.files})"

    @property
    def by_birth_year(self) -> bool:
        """Whether its tables say that the ages are those reached in the year."""
        return all(table.recipe.age_reached for table in self.tables)

    def remark(self, text: str) -> None:
        """Tell the user something about its files."""
        self._remarks.append(f"{self.files}: {text}")

    def locate(self, cell: int) -> str:
        """Name a cell's place in its file."""
        block, position = self._trace(cell)
        return block.locate(position)

    def settle(self, labels: Sequence[str]) -> None:
        """Leave one value a cell. Refuse negative values, duplicates and stray years, naming their place."""
        frame = self.frame

        def name(cell: int) -> str:
            population, age, year = (frame.at[cell, key] for key in ("population", "age", "year"))
            return f"{labels[population]}, age {age}, {year}"

        for fault, bad in (("negative", frame["value"] < 0), ("infinite", np.isinf(frame["value"]))):
            if bad.any():
                cell = bad.idxmax()
                found = f"{frame.at[cell, 'value']:g} is {fault} ({name(cell)}; {bad.sum():,} in all)."
                advice = "Correct it, or leave it empty if it is missing."
                raise DataError(f"{self.locate(cell)}: {found} {advice}")
        key = frame["population"] * (limits.MAX_AGE + 1) + frame["age"]
        key = key * (limits.LAST_YEAR + 1) + frame["year"]
        key = 2 * key + (frame["before"] & (self.quantity == "january"))
        summed = self.quantity in COUNTS and any(table.having(*SUMMED) for table in self.tables)
        if summed:
            key = key * (int(frame["part"].max()) + 1) + frame["part"]
        again = key.duplicated()
        if again.any() and self.quantity not in COUNTS:
            copies = pd.DataFrame({"key": key, "value": frame["value"]}).duplicated()
            if (copies == again).all():
                self.remark(f"left out {copies.sum():,} repeated values (first: {name(copies.idxmax())}).")
                self.frame = frame[~copies]
            again &= ~copies
        if again.any():
            second = again.idxmax()
            first = (key == key[second]).idxmax()
            places = f"{self.locate(first)} and {self.locate(second)} ({again.sum():,} in all)"
            raise self._duplicates(f"Duplicate cell {name(second)}: {places}.", first, second)
        if summed:
            self._sum_parts()
        years = np.sort(frame["year"].unique())
        if (gaps := np.flatnonzero(np.diff(years) > limits.MAX_YEAR_GAP)).size:
            later = frame["year"] > years[gaps[0]]
            stray = later.idxmax() if later.mean() < 0.5 else (~later).idxmax()
            cause = f"the year {frame.at[stray, 'year']} is more than {limits.MAX_YEAR_GAP} years"
            advice = "Correct it, or select with --years."
            raise DataError(f"{self.locate(stray)}: {cause} from the others. {advice}")

    def add_up(self, by: list[str], complete: pd.Series | None = None) -> None:
        """Sum the rows that agree in `by`. A sum is missing if a term is, or where not `complete`."""
        frame = self.frame
        unknown = frame["value"].isna() if complete is None else frame["value"].isna() | ~complete
        sums = frame.assign(unknown=unknown).groupby(by)[["value", "unknown"]].transform("sum")
        self.frame = frame.assign(value=sums["value"].mask(sums["unknown"] > 0))[~frame.duplicated(by)]

    def _trace(self, cell: int) -> tuple[ValueBlock, int]:
        index = int(np.searchsorted(self._starts, cell, side="right")) - 1
        return self.blocks[index], cell - self._starts[index]

    def _sum_parts(self) -> None:
        frame = self.frame
        if not (shared := frame.duplicated(_CELL, keep=False)).any():
            return
        headings = [table.sheet.heading(column) for table in self.tables for column in table.having(*SUMMED)]
        if self.quantity in EXPOSURES and any(mentions("causes", heading) for heading in headings):
            # Everyone is at risk of every cause, so each cause's rows repeat the same people.
            others = {table: part_numbers(table, by_cause=False) for table in self.tables}
            parts = np.concatenate([others[block.table][block.rows] for block in self.blocks])
            frame = frame.assign(part=parts[frame.index])
            if (frame.groupby([*_CELL, "part"])["value"].nunique() > 1).any():
                raise DataError(
                    f"The {self.description} differ by {listing(headings)}, though everyone is at risk of "
                    "every cause. Give the same exposure on each cause's rows, or in a file of its own."
                )
            self.frame = frame.sort_values("value").drop_duplicates([*_CELL, "part"]).sort_index()
            self.remark(f"the {DESCRIPTIONS[self.quantity]} repeat for each cause; taken once.")
        elif (
            self.quantity in EXPOSURES
            and not all(mentions("people", heading) for heading in headings)
            and self._only_exposures_repeat(frame[shared])
        ):
            self.frame = frame.drop_duplicates(_CELL)
            found = f"the {DESCRIPTIONS[self.quantity]} are the same for each {listing(headings)}"
            self.remark(f"{found}, so they were taken once and not summed.")
        else:
            self.remark(f"summed the {DESCRIPTIONS[self.quantity]} over {listing(headings)}.")
        self.add_up(_CELL)

    def _only_exposures_repeat(self, shared: pd.DataFrame) -> bool:
        """Whether the parts of every cell have one exposure, though their deaths differ."""
        if (shared.groupby(_CELL)["value"].nunique() > 1).any():
            return False
        table = self.tables[0]
        keys = table.having(*table.keys)
        rows = table.body.drop_duplicates([*keys, *table.values])
        return bool(keys) and rows.duplicated(keys).any() and shared["value"].nunique() > 1

    def _duplicates(self, cause: str, first: int, second: int) -> DataError:
        (one, here), (other, there) = self._trace(first), self._trace(second)
        table, grid = one.table, one.table.grid
        if table is not other.table:
            names = [own.name for own in (grid, other.table.grid) if own.file == grid.file and own.name]
            cures = [Cure(f"--sheet {shlex.quote(name)}", {"sheets": (name,)}) for name in names]
            otherwise = "Give each cell once: leave one table out, or name the region or sex of each."
            settings = [("sheets",)] if names else []
            return Question(cause, otherwise, settings, cures, "To read one of them, give")
        if one.column != other.column:
            cures = [column_cure(self.quantity, table.sheet.name(block.column)) for block in (one, other)]
            otherwise = "Give each column a heading of its own, with its sex if it has one."
            return Question(cause, otherwise, [("use",)], cures, "Choose the column with", grid.place)
        rows = table.body.loc[[one.row_number(here), other.row_number(there)]]
        differing = [at for at in table.having(IGNORE, "measure") if rows[at].nunique() > 1]
        if classes := [at for at in differing if table.body[at].nunique() <= len(table.body) / 2]:
            column = min(classes, key=lambda at: table.body[at].nunique())
            are_counts = self.quantity in COUNTS and table.columns[column].role == IGNORE
            cures, setting = cures_for_parts(table, column, are_counts)
            cause += f" They differ in {table.sheet.heading(column)!r}."
            return Question(cause, "Keep one row for each cell.", [setting], cures, place=grid.place)
        if table.having(*SUMMED) and self.quantity not in COUNTS:
            return DataError(f"{cause} Rates cannot be summed: give deaths and exposures.")
        # A few repeated ages may be misprints, but a whole run of them is a second table.
        is_misprinted = bool(one.heading.year and self.frame.duplicated(_CELL).mean() < 0.2)
        cures = [FROM_AGE_ZERO] if is_misprinted else []
        lead = "Remove one of them, or number the rows afresh with"
        return Question(cause, "Remove one of them.", (), cures, lead)

    def _read_dashes(self) -> None:
        """Some offices write no deaths as a dash. Then there is no 0, and dashes stand among small counts."""
        frame = self.frame
        values = frame["value"]
        if not values.isna().any() or (values == 0).any() or not (values == 1).any():
            return
        dashes = np.concatenate([b.table.body[b.column].iloc[b.rows].isin(_DASHES) for b in self.blocks])
        in_the_year = values.groupby([frame["population"], frame["year"]]).transform("count") > 0
        least_at_the_age = values.groupby([frame["population"], frame["age"]]).transform("min")
        if (nil := dashes & in_the_year & ~(least_at_the_age > 5)).any():
            frame.loc[nil, "value"] = 0.0
            self.remark(f"read {nil.sum():,} dashes as no deaths.")

    def _end_at_the_next_age(self) -> None:
        """Labels such as 0-1, 1-5, 5-10 give the exact ages at which groups start and end."""
        frame = self.frame
        if not ((frame["width"] > 1) & (frame["width"] < math.inf)).any():
            return
        groups = age_groups(frame.dropna(subset="width"))
        if len(groups) > 2 and all(sum(below) - 1 == above[0] for below, above in pairwise(groups)):
            frame["width"] -= 1
            self.remark(f"ages such as {name_group(groups[1])} end before their last age.")

    def _keep_whole_periods(self) -> int:
        """The usual length of the periods. Others, such as a short first or last one, are left out."""
        frame = self.frame
        if (frame["span"] == 1).all():
            return 1
        periods = frame[["year", "span"]].drop_duplicates().sort_values("year")
        step = int(periods["span"].mode().max())
        if len(odd := periods[periods["span"] != step]):
            names = listing((name_group((year, span)) for year, span in odd.to_numpy()), 6)
            self.remark(f"left out {names}, since the other periods last {step} years.")
        self.frame = frame[frame["span"] == step]
        starts = periods.loc[periods["span"] == step, "year"]
        if (astray := (starts - starts.iloc[-1]) % step != 0).any():
            raise DataError(
                f"{self.files}: the periods that start in {starts[astray].iloc[-1]} and {starts.iloc[-1]} "
                f"are not a whole number of {step} years apart. Read one series of periods at a time."
            )
        return step

    def _place_open_class(self) -> None:
        """Eurostat's Y_OPEN starts after the last age with a value, which differs by country and year."""
        frame = self.frame
        unplaced = frame["age"] == OPEN_AFTER_LAST
        if not unplaced.any():
            return
        closed = frame[~unplaced & frame["value"].notna() & ~np.isinf(frame["width"])]
        ends = closed["age"] + closed["width"].fillna(1)
        ends = ends.groupby([closed["population"], closed["year"]]).max()
        start = int(ends.max()) if len(ends) else 0
        own = ends.reindex(pd.MultiIndex.from_frame(frame.loc[unplaced, ["population", "year"]])).to_numpy()
        early = frame.index[unplaced][(own != start) & frame.loc[unplaced, "value"].notna()]
        if len(early):
            self.remark(f"masked {len(early):,} open age classes that start below {start}.")
        frame.loc[early, "value"] = math.nan
        beyond = frame["age"] >= start
        frame.loc[unplaced, "age"] = start
        self.frame = frame[~beyond]

    def _fill_widths(self, open_age: bool | None) -> None:
        """A bare age is one year, unless the ages step as groups do: 0, 1, 5, 10, ..."""
        frame = self.frame
        bare = frame["width"].isna().to_numpy()
        if not bare.any():
            return
        widths = frame["width"].to_numpy().copy()
        ages = frame["age"].to_numpy()
        for rows in frame.groupby("population").indices.values():
            lowers = np.unique(ages[rows])
            steps = np.diff(lowers)
            usual = max(multimode(steps.tolist()), default=1)
            if usual == 1 or np.isfinite(widths[rows]).any():
                widths[rows[bare[rows]]] = 1
                continue
            if (np.diff(steps) < 0).any():  # a group is absent
                steps = np.minimum(steps, usual)
            rows = rows[bare[rows]]
            widths[rows] = np.append(steps, steps[-1])[np.searchsorted(lowers, ages[rows])]
            remark = f"Ages {listing(lowers, 4)} were read as the lower bounds of age groups."
            if open_age is None and np.isfinite(widths[rows]).all() and ages[rows].max() == lowers[-1]:
                last = name_group((lowers[-1], steps[-1]))
                remark += f" The last was taken as {last}; if it is {lowers[-1]}+, give --open-age."
            if not self.tables[0].recipe.merged_ages:
                self._remarks.append(remark)
        self.frame = frame.assign(width=widths)

    def _set_last_group(self, is_open: bool) -> None:
        """Open the last age group, or close it with the width of the one before."""
        ages, widths = self.frame["age"], self.frame["width"]
        is_last = ages == ages.max()
        widths_before = widths[ages == ages[~is_last].max()]
        changes = is_last & (np.isinf(widths) != is_open)
        self.frame.loc[changes, "width"] = math.inf if is_open else next(iter(widths_before), 1.0)

    def _drop_aggregates(self) -> None:
        """Leave out a group, such as 85+, where finer ones of the same population cover it exactly."""
        frame = self.frame
        groups = age_groups(frame)
        if not any(width > 1 and _covered((lower, width), groups) for lower, width in groups):
            return
        has_parts = any(table.having("sum") for table in self.tables)
        owners = ["population", "part"] if has_parts else ["population"]
        keys = [*owners, "age", "width"]
        sums = []
        for owner, distinct in frame[keys].drop_duplicates().groupby(owners):
            groups = age_groups(distinct)
            for group in (group for group in groups if group[1] > 1 and _covered(group, groups)):
                sums.append((*owner, *group))
                self.remark(f"left out ages {name_group(group)}, a sum of finer ages.")
        self.frame = frame[~pd.MultiIndex.from_frame(frame[keys]).isin(sums)]


def _before_a_change(table: KeyedRows) -> np.ndarray:
    """Rows such as '1940-': the population just before a change of territory."""
    if "year" not in table.keys:
        return np.zeros(len(table.body), bool)
    return np.array([label.endswith("-") for label in table.keys["year"].labels])[table.keys["year"].codes]


def _covered(group: Group, groups: list[Group]) -> bool:
    reached: set[float] = {group[0]}
    for lower, width in groups:
        if lower in reached and (lower, width) != group:
            reached.add(lower + width)
    return sum(group) in reached
