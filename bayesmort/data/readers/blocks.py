"""From a sheet in any layout to blocks: runs of cells of one quantity, region and sex.

Long tables, wide tables and matrices differ only in whether a key column, the heading or the title
gives each of quantity, region, sex, age and year.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.data.readers import levels
from bayesmort.data.readers.advice import CurableError, Cure, column_cure
from bayesmort.data.readers.columns import classify
from bayesmort.data.readers.context import Context
from bayesmort.data.readers.labels import Heading, Period, parse_age, parse_period
from bayesmort.data.readers.numbers import decimal_mark, parse_numbers, refuse_lost_thousands
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.parts import keep_apart, without_totals
from bayesmort.data.readers.rows import filter_rows, read_keys, stated_widths
from bayesmort.data.readers.shapes import name_sections, repeat_labels
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.uses import ColumnUse
from bayesmort.data.readers.vocabulary import COUNTS, DESCRIPTIONS, RATES
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

_KEY_NAMES = {"width": "age width", "span": "years in a period", "open": "open age", "measure": "quantity"}
_DASHES = ["-", "–", "—"]


class NoAgesError(NoTableError, CurableError):
    """A table without ages, which is passed over where other tables have them."""


@dataclass
class Block:
    """The cells that one column holds for one population. `region` and `sex` are None where not said."""

    table: "Table"
    column: int
    rows: Integers  # positions in the table's body
    quantity: str
    region: str | None
    sex: str | None
    scale: float | None
    heading: Heading

    def cells(self, periods: dict[Period, tuple[int, int]]) -> dict[str, np.ndarray]:
        """The columns of `Cells.frame`. `periods` has the year and the length that each label stands for.

        Numbers are parsed only now, so that columns which the data does not need may hold anything.
        """
        table, rows, count = self.table, self.rows, len(self.rows)
        age, year = self.heading.age, self.heading.year
        if year:
            first, span = np.repeat([periods[year]], count, axis=0).T
        else:
            first, span = np.array([periods[period] for period in table.row_periods])[
                table.period_codes[rows]
            ].T
        with np.errstate(over="ignore"):
            in_percent = self.quantity in RATES and table.in_percent(self.column)
            values = table.numbers(self.column)[rows] * table.factor(
                self.quantity, 100 if in_percent else self.scale
            )
        return {
            "age": np.full(count, age.lower) if age else table.ages[rows],
            "width": np.full(count, float(age.width)) if age else table.widths[rows],
            "year": first,
            "span": span if table.spans is None else table.spans[rows],
            "value": values,
            "before": table.before_change[rows],
            "part": table.parts[rows],
        }

    def dashes(self) -> Flags:
        """The cells that hold a dash."""
        return self.table.dashes(self.column)[self.rows]

    def row_number(self, position: int) -> int:
        """A cell's row in the file."""
        return self.table.sheet.body.index[self.rows[position]]

    def locate(self, position: int) -> str:
        """Name a cell's place in the file."""
        return self.table.sheet.locate(self.row_number(position), self.column)


class Table:
    """A sheet whose columns and rows have been understood."""

    def __init__(self, sheet: Sheet, options: ReadOptions, remarks: list[str]) -> None:
        self.columns = columns = classify(sheet, options, remarks)
        if "subannual" in columns.keys:
            heading = sheet.heading(columns.keys["subannual"])
            raise DataError(
                f"{sheet.place} holds values by {heading.lower()}, and models need deaths and exposures by "
                "calendar year. Sum it to years, or use an annual file."
            )
        if not columns.values:
            raise NoTableError(
                f"{sheet.place} has no column of deaths, exposures or rates among: "
                f"{listing(sheet.header, 20)}. Name them with --column deaths=HEADER --column "
                "exposure=HEADER."
            )
        self._options, self._remarks = options, remarks
        sheet = name_sections(repeat_labels(sheet, columns), columns, remarks)
        sheet, self.keys = read_keys(filter_rows(sheet, columns, options), columns, options, remarks)
        if sheet.body.empty:
            raise NoTableError(f"{sheet.place} has a header but no rows of data.")
        if columns.summed:
            sheet, self.keys = read_keys(without_totals(sheet, columns, remarks), columns, options, remarks)
        self.sheet, self.context = sheet, Context(sheet, options, remarks)
        self._numbers: dict[int, Floats] = {}
        self._dashes: dict[int, Flags] = {}
        self._in_percent: dict[int, bool] = {}
        self._factors: dict[tuple[str, float | None], float] = {}
        self.ages, self.widths = self._ages()

    @property
    def names_its_quantities(self) -> bool:
        """Whether its headings, a column or its format say what its numbers are."""
        return bool(self._headed_quantities) or "quantity" in self.sheet.facts

    def blocks(self, told: str | None) -> list[Block] | None:
        """The blocks, or None if nothing says what the numbers are. `told` is the user's word for them."""
        default = self.sheet.facts.get("quantity") if self.names_its_quantities else told or self._quantity()
        if not (self.row_periods or all(heading.year for heading in self.columns.values.values())):
            raise self._no_years(default)
        if not self.names_its_quantities and default is None:
            return None
        if self.keys.measure and self.names_its_quantities:
            measures = zip(self.keys.measure.labels, self.keys.measure.meanings, strict=True)
            if unknown := [label for label, heading in measures if not heading.quantity]:
                self._remarks.append(
                    f"{self.sheet.file}: did not recognise the measures {listing(unknown, 6)}."
                )
        if groups := listing((h.group for h in self.columns.values.values() if h.group), 4):
            self._remarks.append(f"{self.sheet.file}: {groups} in its header were taken for regions.")
        return list(self._blocks(default, told))

    def numbers(self, column: int) -> Floats:
        """A column's numbers, as written."""
        if column not in self._numbers:
            numbers = parse_numbers(self.sheet, column, self._decimal)
            if self._options.decimal is None:
                refuse_lost_thousands(self.sheet, column, self._decimal, numbers)
            self._numbers[column] = numbers
        return self._numbers[column]

    def in_percent(self, column: int) -> bool:
        """Whether a column's numbers carry a percent sign."""
        if column not in self._in_percent:
            self._in_percent[column] = bool(self.sheet.body[column].str.endswith("%").any())
        return self._in_percent[column]

    def dashes(self, column: int) -> Flags:
        """The rows in which a column holds a dash."""
        if column not in self._dashes:
            self._dashes[column] = self.sheet.body[column].isin(_DASHES).to_numpy(bool)
        return self._dashes[column]

    def factor(self, quantity: str, stated: float | None) -> float:
        """What to multiply the values by. `stated` is the scale in the column's own heading."""
        if quantity not in (*RATES, *COUNTS):
            return 1.0
        if (quantity, stated) not in self._factors:
            given = self._options.rate_scale if quantity in RATES else self._options.count_scale
            scale = given or stated or self._title_scale(quantity) or 1.0
            if scale != 1 and not given:
                unit = "per" if quantity in RATES else "in units of"
                self._remarks.append(
                    f"{self.sheet.file}: {DESCRIPTIONS[quantity]} are {unit} {scale:,.0f}; rescaled."
                )
            self._factors[quantity, stated] = 1 / scale if quantity in RATES else scale
        return self._factors[quantity, stated]

    @cached_property
    def row_periods(self) -> list[Period]:
        """The distinct years of the rows, which `period_codes` index."""
        if self.keys.year:
            return self.keys.year.meanings
        # A title's year may be that of publication, so it does not outrank a column that holds years.
        unused = (self.sheet.body[at].unique() for at in self.columns.others(self.sheet))
        has_years = self.columns.has("year") or any(
            1 < len(labels) < len(self.sheet.body) and all(map(parse_period, labels)) for labels in unused
        )
        period = None if has_years else self.context.year()
        return [period] if period else []

    @cached_property
    def period_codes(self) -> Integers:
        """Each row's position in `row_periods`."""
        return self.keys.year.codes if self.keys.year else np.zeros(len(self.sheet.body), int)

    @cached_property
    def periods(self) -> list[Period]:
        """All the years that its rows and headings name."""
        return self.row_periods + [heading.year for heading in self.columns.values.values() if heading.year]

    @cached_property
    def spans(self) -> Integers | None:
        """The length of each row's period, where a column states it."""
        if "span" not in self.columns.keys:
            return None
        return np.nan_to_num(self.numbers(self.columns.keys["span"]), nan=1).clip(1, 1000).astype(int)

    @cached_property
    def before_change(self) -> Flags:
        """Rows such as HMD's '1940-': the population just before a change of territory."""
        if self.keys.year is None:
            return np.zeros(len(self.sheet.body), bool)
        return np.array([label.endswith("-") for label in self.keys.year.labels])[self.keys.year.codes]

    @cached_property
    def summed(self) -> list[int]:
        """The columns whose rows add up to one count: the user's, and that of Lexis triangles."""
        return [*self.columns.summed, *(at for key, at in self.columns.keys.items() if key == "cohort")]

    @cached_property
    def parts(self) -> Integers:
        """A number for each combination of labels in the summed columns."""
        return self.parts_but([])

    def parts_but(self, ignored: list[int]) -> Integers:
        """As `parts`, with some of the summed columns ignored."""
        columns = [column for column in self.summed if column not in ignored]
        if not columns:
            return np.zeros(len(self.sheet.body), np.int32)
        return self.sheet.body.groupby(columns, sort=False).ngroup().to_numpy()

    @cached_property
    def _headed_quantities(self) -> set[str]:
        headings = [*self.columns.values.values(), *(self.keys.measure.meanings if self.keys.measure else [])]
        return {heading.quantity for heading in headings if heading.quantity} - {"value"}

    @cached_property
    def _decimal(self) -> str:
        return self._options.decimal or decimal_mark(self.sheet, list(self.columns.values))

    def _blocks(self, default: str | None, told: str | None) -> Iterator[Block]:
        keys, columns = self.keys, self.columns
        region = None if keys.region else self.context.region()
        sex = "total" if columns.has("sex") else self.context.sex()
        has_counts = (self._headed_quantities | {default}) & set(COUNTS)
        apart = None if has_counts or self.summed else keep_apart(self.sheet, columns, keys, self._remarks)
        for rows in self._groups(apart):
            measure = (keys.measure and keys.measure.at(rows[0])) or Heading()
            for column, heading in columns.values.items():
                quantities = (heading.quantity, measure.quantity, default)
                quantity = next((name for name in quantities if name not in (None, "value")), None)
                if quantity is None:
                    continue
                names = [
                    keys.region.at(rows[0]) if keys.region else region,
                    heading.group,
                    None if apart is None else apart[rows[0]],
                ]
                yield Block(
                    self,
                    column,
                    rows,
                    quantity if quantity == told else self._refine(quantity),
                    " ".join(filter(None, names)) or None,
                    (keys.sex and keys.sex.at(rows[0])) or heading.sex or measure.sex or sex,
                    heading.scale or measure.scale,
                    heading,
                )

    def _quantity(self) -> str | None:
        """What the title or the file's name calls the numbers, unless they cannot be that."""
        said = self.context.titled_quantity or self.context.named_quantity
        if said in COUNTS and not self._options.count_scale and not self._title_scale(said):
            values, ages = self._sample(list(self.columns.values))
            if levels.look_like_rates(values, ages):
                quantity = "m" if (values > 1).any() else "q"
                self._remarks.append(
                    f"{self.sheet.place} is called {DESCRIPTIONS[said]}, but holds rates. They were read as "
                    f"{DESCRIPTIONS[quantity]} {quantity}"
                    + ("; if they are central rates, give --quantity m." if quantity == "q" else ".")
                )
                return quantity
        if said and not self.context.titled_quantity:
            self._remarks.append(
                f"{self.sheet.file}: read as {DESCRIPTIONS[said]}, from its name (see --quantity)."
            )
        return said

    def _sample(self, columns: list[int]) -> tuple[Floats, Integers]:
        """The numbers of some of these columns, with their ages."""
        columns = columns[:: len(columns) // 10 + 1]
        headed = [self.columns.values[column].age for column in columns]
        ages = [np.full(len(self.ages), age.lower) if age else self.ages for age in headed]
        return np.concatenate([self.numbers(column) for column in columns]), np.concatenate(ages)

    def _title_scale(self, quantity: str) -> float | None:
        """A title's "per 100,000" may be the life table's radix, which leaves the rates as they are."""
        scale = self.context.scale(quantity, len(self._headed_quantities & set(COUNTS)) < 2)
        if scale and quantity in RATES and not self.keys.measure:
            own = [at for at, h in self.columns.values.items() if h.quantity in (quantity, None, "value")]
            values, ages = self._sample(own)
            scaled = levels.judge(values / scale, None, ages)
            if scaled and scaled[0] == "low" and levels.judge(values, None, ages) is None:
                self._remarks.append(
                    f"{self.sheet.place}: its title mentions a scale of {scale:,.0f}, but the "
                    f"{DESCRIPTIONS[quantity]} are plain fractions and were left so (see --rate-scale)."
                )
                return None
        return scale

    def _refine(self, quantity: str) -> str:
        column = self.columns.keys.get("exposure_type")
        if quantity == "exposure" and column is not None and self.sheet.body[column].iloc[0] == "initial":
            return "initial"
        return self._day if quantity == "population" and self._day in ("january", "december") else quantity

    @cached_property
    def _day(self) -> str | None:
        days = {period.day for period in self.periods}
        # Beside deaths, a date only stands for its year.
        if len(days) == 1 and "" not in days and "deaths" not in self._headed_quantities:
            return days.pop()
        return self.context.day(
            self.sheet.header[self.columns.keys["age"]] if "age" in self.columns.keys else ""
        )

    def _groups(self, apart: np.ndarray | None = None) -> list[Integers]:
        """The rows of each combination of region, sex and measure."""
        combined = np.zeros(len(self.sheet.body), np.int64) if apart is None else pd.factorize(apart)[0]
        for name, key in self.keys.present().items():
            if name not in ("age", "year"):
                combined = combined * len(key.labels) + key.codes
        return list(pd.Series(combined).groupby(combined, sort=False).indices.values())

    def _ages(self) -> tuple[Integers, Floats]:
        """Each row's age and age width, where the headings do not give them."""
        first_age, columns, count = self._options.first_age, self.columns, len(self.sheet.body)
        ages, widths = np.zeros(count, int), np.full(count, np.nan)
        is_matrix = any(heading.year for heading in columns.values.values())
        if self.keys.age:
            ages = self.keys.age.spread(lambda age: age.lower, int)
            stated = stated_widths(self.sheet, columns, ages)
            widths = np.where(np.isnan(stated), self.keys.age.spread(lambda age: age.width, float), stated)
        elif first_age is not None and is_matrix:
            for rows in self._groups():
                ages[rows] = first_age + np.arange(len(rows))
        elif age := self.context.age():
            ages[:], widths[:] = age
        elif not columns.has("age"):
            quantity = self.context.titled_quantity
            cures = self._cures_from_columns("age") + [Cure("--first-age 0", {"first_age": 0})] * is_matrix
            otherwise = "Models need deaths and exposures, or death rates, by age."
            raise NoAgesError(
                self._holds(quantity, "ages"), cures, "If that is what it means, give", otherwise
            )
        return ages, widths

    def _no_years(self, quantity: str | None) -> CurableError:
        return CurableError(
            self._holds(quantity, "years"),
            self._cures_from_columns("year"),
            lead="If that is the calendar year, give",
            otherwise="Add a column of years, or give a file of one year its year with --years.",
        )

    def _cures_from_columns(self, key: str) -> list[Cure]:
        parse = parse_age if key == "age" else parse_period
        unused = self.columns.others(self.sheet)
        fitting = [at for at in unused if all(map(parse, self.sheet.body[at].iloc[:3]))]
        return [column_cure(key, self.sheet.heading(at)) for at in fitting[:3]]

    def _holds(self, quantity: str | None, lacking: str) -> str:
        quantities = (quantity, *(heading.quantity for heading in self.columns.values.values()))
        held = listing(DESCRIPTIONS[name] for name in quantities if name in DESCRIPTIONS) or "numbers"
        headings = listing(filter(None, self.sheet.header), 8)
        return f"{self.sheet.place} holds {held} but no {lacking} (its columns: {headings})."


def column_uses(blocks: Iterable[Block], options: ReadOptions) -> tuple[ColumnUse, ...]:
    """What the columns of each table became, given the blocks that were used."""
    uses: dict[Table, dict[int, dict[str, None]]] = {}
    for block in blocks:
        sex = f", {block.heading.sex}" if block.heading.sex and not block.table.keys.sex else ""
        uses.setdefault(block.table, {}).setdefault(block.column, {})[DESCRIPTIONS[block.quantity] + sex] = (
            None
        )
    found = []
    for table, values in uses.items():
        sheet = table.sheet
        roles = {at: "not used" for at, heading in enumerate(sheet.header) if heading}
        roles |= {at: _KEY_NAMES.get(key, key) for key, at in table.columns.keys.items()}
        roles |= {at: " and ".join(own) for at, own in values.items()}
        roles |= dict.fromkeys(table.columns.classes, "region")
        roles |= dict.fromkeys(table.summed, "summed over")
        roles |= {
            at: "filter" for name in options.where for at in sheet.find(name) if roles.get(at) == "not used"
        }
        roles |= {at: "covariate" for name in options.covariates for at in sheet.find(name)}
        headings: dict[str, list[str]] = {}
        for column in sorted(roles, key=lambda at: (roles[at] == "not used", at)):
            headings.setdefault(roles[column], []).append(sheet.heading(column))
        found += [ColumnUse(sheet.place, tuple(own), use) for use, own in headings.items()]
    return tuple(found)
