"""The cells of one quantity, gathered from blocks and put on age groups that do not overlap."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.readers.blocks import Block
from bayesmort.data.readers.context import DESCRIPTIONS
from bayesmort.data.readers.labels import OPEN_AFTER_LAST
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

Group = tuple[int, float]


def name_group(group: Group) -> str:
    lower, width = group
    return (
        f"{lower}+" if math.isinf(width) else f"{lower}" if width == 1 else f"{lower}-{lower + width - 1:.0f}"
    )


def age_groups(frame: pd.DataFrame) -> list[Group]:
    distinct = frame[["age", "width"]].drop_duplicates()
    return sorted(zip(distinct["age"].tolist(), distinct["width"].tolist(), strict=True))


class Cells:
    """`frame` has a row a cell: population (a number), age, width, year, value, before (a border change).

    Its index counts through the blocks, so that every cell can be traced to its place in a file.
    """

    def __init__(
        self, blocks: Sequence[Block], populations: Sequence[int], options: ReadOptions, remarks: list[str]
    ) -> None:
        self.quantity = blocks[0].quantity
        self.files = listing((block.table.sheet.file for block in blocks), 3)
        self._blocks, self._remarks = blocks, remarks
        sizes = [len(block.rows) for block in blocks]
        self._starts = np.cumsum([0, *sizes])
        self.frame = pd.DataFrame(
            {
                "population": np.repeat(populations, sizes),
                **{
                    name: np.concatenate([getattr(b, name) for b in blocks])
                    for name in ("age", "width", "year", "span")
                },
                "value": np.concatenate([block.values() for block in blocks]),
                "before": np.concatenate([block.table.before_change[block.rows] for block in blocks]),
            }
        )
        if self.frame["age"].max() > limits.MAX_AGE:
            raise DataError(f"{self.locate(self.frame['age'].idxmax())}: the age is above {limits.MAX_AGE}.")
        self.step = self._keep_whole_periods()
        self._place_open_class()
        self._fill_widths(options.open_age)
        self._drop_aggregates()
        if options.open_age is not None:
            last = self.frame["age"] == self.frame["age"].max()
            closed = self.frame.loc[~last, "width"][self.frame["age"] == self.frame.loc[~last, "age"].max()]
            changed = last & (np.isinf(self.frame["width"]) != options.open_age)
            self.frame.loc[changed, "width"] = math.inf if options.open_age else next(iter(closed), 1.0)

    @property
    def description(self) -> str:
        return f"{DESCRIPTIONS[self.quantity]} ({self.files})"

    def locate(self, cell: int) -> str:
        block, position = self._trace(cell)
        return block.locate(position)

    def check(self, labels: Sequence[str]) -> None:
        """Refuse negative values, duplicate cells and stray years, naming their place."""
        frame = self.frame

        def name(cell: int) -> str:
            population, age, year = (frame.at[cell, key] for key in ("population", "age", "year"))
            return f"{labels[population]}, age {age}, {year}"

        for fault, bad in (("negative", frame["value"] < 0), ("infinite", np.isinf(frame["value"]))):
            if bad.any():
                cell = bad.idxmax()
                raise DataError(
                    f"{self.locate(cell)}: {frame.at[cell, 'value']:g} is {fault} ({name(cell)}; "
                    f"{bad.sum():,} in all). Correct it, or leave it empty if it is missing."
                )
        key = (frame["population"] * (limits.MAX_AGE + 1) + frame["age"]) * (limits.LAST_YEAR + 1) + frame[
            "year"
        ]
        key = 2 * key + (frame["before"] & (self.quantity == "january"))
        if (again := key.duplicated()).any():
            second = again.idxmax()
            first = (key == key[second]).idxmax()
            raise DataError(
                f"Duplicate cell {name(second)}: {self.locate(first)} and {self.locate(second)} "
                f"({again.sum():,} in all). {self._cure_for_duplicates(first, second)}"
            )
        years = np.sort(frame["year"].unique())
        if (gaps := np.flatnonzero(np.diff(years) > limits.MAX_YEAR_GAP)).size:
            later = frame["year"] > years[gaps[0]]
            stray = later.idxmax() if later.mean() < 0.5 else (~later).idxmax()
            raise DataError(
                f"{self.locate(stray)}: the year {frame.at[stray, 'year']} is more than "
                f"{limits.MAX_YEAR_GAP} "
                "years from the others. Correct it, or select with --years."
            )

    def _trace(self, cell: int) -> tuple[Block, int]:
        index = int(np.searchsorted(self._starts, cell, side="right")) - 1
        return self._blocks[index], cell - self._starts[index]

    def _cure_for_duplicates(self, first: int, second: int) -> str:
        (one, here), (other, there) = self._trace(first), self._trace(second)
        if one.table is not other.table:
            return "Give each cell once: choose files or --sheet, or add region and sex columns."
        if one.column != other.column:
            return f"Choose the column with --column {self.quantity}=HEADER."
        sheet, columns = one.table.sheet, one.table.columns
        rows = sheet.body.loc[[one.row_number(here), other.row_number(there)]]
        for column, heading in enumerate(sheet.header):
            a, b = rows[column]
            if a != b and heading and column not in columns.values and column not in columns.keys.values():
                return f"They differ in {heading!r}: choose with --where '{heading}={a}'."
        matrix = any(heading.year for heading in columns.values.values())
        return "Remove one of them" + (", or number the rows afresh with --first-age." if matrix else ".")

    def _keep_whole_periods(self) -> int:
        """The usual length of the periods. Others, such as a short first or last one, are left out."""
        frame = self.frame
        if (frame["span"] == 1).all():
            return 1
        periods = frame[["year", "span"]].drop_duplicates().sort_values("year")
        step = int(periods["span"].mode().max())
        if len(odd := periods[periods["span"] != step]):
            names = listing((name_group((year, span)) for year, span in odd.to_numpy()), 6)
            self._remarks.append(
                f"{self.files}: left out {names}, since the other periods last {step} years."
            )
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
        ends = (
            (closed["age"] + closed["width"].fillna(1)).groupby([closed["population"], closed["year"]]).max()
        )
        start = int(ends.max()) if len(ends) else 0
        own = ends.reindex(pd.MultiIndex.from_frame(frame.loc[unplaced, ["population", "year"]])).to_numpy()
        early = frame.index[unplaced][(own != start) & frame.loc[unplaced, "value"].notna()]
        if len(early):
            self._remarks.append(
                f"{self.files}: masked {len(early):,} open age classes that start below {start}."
            )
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
            usual = max(Counter(steps.tolist()).items(), key=lambda item: item[::-1], default=(1, 0))[0]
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
            self._remarks.append(remark)
        self.frame = frame.assign(width=widths)

    def _drop_aggregates(self) -> None:
        """Leave out a group, such as 85+, where finer ones of the same population cover it exactly."""
        frame = self.frame
        if (frame["width"] == 1).all():
            return
        for population, distinct in (
            frame[["population", "age", "width"]].drop_duplicates().groupby("population")
        ):
            groups = age_groups(distinct)
            for lower, width in groups:
                if width > 1 and _covered((lower, width), groups):
                    frame = frame[
                        (frame["population"] != population)
                        | (frame["age"] != lower)
                        | (frame["width"] != width)
                    ]
                    self._remarks.append(
                        f"{self.files}: left out ages {name_group((lower, width))}, a sum of finer ages."
                    )
        self.frame = frame


def _covered(group: Group, groups: list[Group]) -> bool:
    reached: set[float] = {group[0]}
    for lower, width in groups:
        if lower in reached and (lower, width) != group:
            reached.add(lower + width)
    return sum(group) in reached
