"""Blocks: the cells that one column of a keyed table holds for one quantity, region and sex."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.readers.questions import FROM_AGE_ZERO, NoTableError, Question, Setting, column_cure
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import IGNORE, SKIP
from bayesmort.readers.spelling.headings import Heading, parse_measure
from bayesmort.readers.spelling.labels import YearSpan, parse_age, parse_period
from bayesmort.readers.spelling.vocabulary import COUNTS, DESCRIPTIONS, RATES


@dataclass
class ValueBlock:
    """The cells of one column at some rows. The heading's region is its `group`; None is not said."""

    table: KeyedRows
    column: int
    rows: Integers  # positions in the table's body
    heading: Heading

    @property
    def quantity(self) -> str:
        """What the cells hold; "value" if nothing says."""
        return self.heading.quantity or "value"

    def values(self) -> Floats:
        """The numbers, as fractions or as single people."""
        table, recipe = self.table, self.table.recipe
        values = table.numbers(self.column)[self.rows]
        if recipe.logarithm and self.quantity in ("m", "q"):
            values = np.exp(values) if recipe.logarithm == "natural" else 10.0**values
        if "power" in table.labels:
            powers = table.numbers(table.having("power")[0])[self.rows]
            values = values * 10.0 ** np.nan_to_num(powers)
        is_rate = self.quantity in RATES
        scale = self.heading.scale or (recipe.rate_scale if is_rate else recipe.count_scale) or 1
        if scale == 1 or self.quantity not in (*RATES, *COUNTS):
            return values
        unit = "per" if is_rate else "in units of"
        table.remark(f"{DESCRIPTIONS[self.quantity]} are {unit} {scale:,.0f}; rescaled.")
        if not is_rate:
            return values * scale
        # A cell with its own percent sign is a fraction already.
        is_percentage = table.body[self.column].iloc[self.rows].str.endswith("%")
        return values / np.where(is_percentage, 1, scale)

    def cells(self, periods: Mapping[YearSpan, tuple[int, int]]) -> dict[str, np.ndarray]:
        """Each cell's age, width, year, span and value. `periods` has each label's year and length.

        Where the table has no years, they are 0.
        """
        ages, widths = self._ages()
        years, spans = self._years(periods)
        with np.errstate(over="ignore"):
            return {"age": ages, "width": widths, "year": years, "span": spans, "value": self.values()}

    def _ages(self) -> tuple[Integers, Floats]:
        age, count = self.heading.age, len(self.rows)
        if age:
            return np.full(count, age.lower), np.full(count, float(age.width))
        ages, widths = self.table.ages[0][self.rows], self.table.ages[1][self.rows]
        shift = self.table.columns[self.column].shift or 0
        if shift and (ages + shift < 0).any():
            raise DataError(f"{self.locate(int(ages.argmin()))}: its shift of {shift} gives a negative age.")
        return ages + shift, widths

    def _years(self, periods: Mapping[YearSpan, tuple[int, int]]) -> tuple[Integers, Integers]:
        table, year = self.table, self.heading.year
        if year or "year" not in table.keys:
            first, span = periods[year] if year else (0, 1)
            years, spans = np.full(len(self.rows), first), np.full(len(self.rows), span)
        else:
            key = table.keys["year"]
            years, spans = np.array([periods[period] for period in key.meanings])[key.codes[self.rows]].T
        for at in table.having("span"):
            spans = np.nan_to_num(table.numbers(at)[self.rows], nan=1).clip(1, 1000).astype(int)
        return years, spans

    def row_number(self, position: int) -> int:
        """A cell's row in the file."""
        return self.table.body.index[self.rows[position]]

    def locate(self, position: int) -> str:
        """Name a cell's place in the file."""
        return self.table.sheet.locate(self.row_number(position), self.column)


def blocks_of(table: KeyedRows) -> Iterator[ValueBlock]:
    """The blocks of a table, except those of covariates and of measures that are not known."""
    recipe = table.recipe
    chosen = table.sheet.find(recipe.use) if recipe.use else table.values
    values = {at: own for at, own in table.values.items() if own.quantity != "covariate" and at in chosen}
    # Beside columns for the sexes, one that names none is their total.
    unsaid_sex = "total" if any(heading.sex for heading in values.values()) else None
    if not recipe.quantity and any(heading.quantity == "value" for heading in values.values()):
        _remark_on_unknown_measures(table)
    classes, has_names = _classes(table), bool(named_quantities(table))
    for rows in table.groups():
        row = {role: key.at(rows[0]) for role, key in table.keys.items()}
        measure = row.get("measure") or Heading()
        for at, own in values.items():
            quantity = _quantity(table, rows[0], own, measure)
            if quantity == "value" and has_names:
                continue
            region = [row.get("region") or recipe.region, own.group, classes.get(rows[0])]
            heading = own._replace(
                quantity=quantity,
                sex=row.get("sex") or own.sex or measure.sex or unsaid_sex,
                group=" ".join(filter(None, region)) or None,
                scale=own.scale or (measure.scale if measure.quantity == quantity else None),
                duration=row.get("duration", own.duration),
            )
            yield ValueBlock(table, at, rows, heading)


def _quantity(table: KeyedRows, row: int, column: Heading, measure: Heading) -> str:
    """What a cell holds: by its column's role, else by its row's measure, else by the whole table's."""
    recipe = table.recipe
    of_table = recipe.known_quantity or recipe.quantity
    said = [name for name in (column.quantity, measure.quantity, of_table) if name and name != "value"]
    quantity = said[0] if said else "value"
    if quantity == "population" and recipe.counted_in in ("january", "december"):
        return recipe.counted_in
    if quantity == "exposure" and "exposure_type" in table.labels:
        return "initial" if table.labels["exposure_type"].iloc[row] == "initial" else quantity
    return quantity


def named_quantities(table: KeyedRows) -> set[str]:
    """The quantities that its columns' roles, or a column of measures, name."""
    measures = table.keys["measure"].meanings if "measure" in table.keys else []
    quantities = {heading.quantity for heading in (*table.values.values(), *measures) if heading.quantity}
    return quantities - {"value", "covariate"}


def _remark_on_unknown_measures(table: KeyedRows) -> None:
    labels = table.keys["measure"].labels if "measure" in table.keys else []
    if unknown := listing((label for label in labels if not parse_measure(label).quantity), 6):
        table.remark(f"did not recognise the measures {unknown}.")


def _classes(table: KeyedRows) -> pd.Series:
    """By position, what each row adds to its region's name, such as "dep=1", if that has several classes."""
    columns = table.having("class")
    names = [f"{table.sheet.heading(at)}=" + table.body[at].str.removesuffix(".0") for at in columns]
    if not names:
        return pd.Series()
    joined = names[0].str.cat(names[1:], sep=" ") if names[1:] else names[0]
    regions = table.keys["region"].codes if "region" in table.keys else np.zeros(len(joined))
    has_several = joined.groupby(regions).transform("nunique") > 1
    return joined.where(has_several, "").reset_index(drop=True)


def lacking_keys(table: KeyedRows, needed: tuple[str, ...]) -> list[Question]:
    """What a table lacks of values, of rows, and of the `needed` keys: age and year."""
    place, recipe = table.grid.place, table.recipe
    if not table.values:
        headings = listing(filter(None, table.sheet.header), 20)
        cause = f"{place} has no column of values, such as deaths or rates, among: {headings}."
        return [NoTableError(cause, "Name them with --column, as in deaths=HEADER.", recipe.lines_of(IGNORE))]
    if table.body.empty and not table.questions:
        totals = [label for labels in recipe.labels.values() for label, own in labels.items() if SKIP in own]
        if totals:
            cause = f"{place} holds only totals ({listing(totals, 4)}), and models need values by age."
            return [Question(cause)]
        return [NoTableError(f"{place} has a header but no rows of data.")]
    present = set(table.keys)
    present |= {key for key in needed if all(heading.part(key) for heading in table.values.values())}
    if recipe.first_age is not None:
        present.add("age")
    return [_lacking_key(table, key) for key in needed if key not in present]


def _lacking_key(table: KeyedRows, key: str) -> Question:
    """The question for a table without ages or without years, with the columns that could hold them."""
    place, recipe, sheet = table.grid.place, table.recipe, table.sheet
    quantities = [recipe.known_quantity, *(own.quantity for own in table.values.values())]
    held = listing(DESCRIPTIONS[name] for name in quantities if name and name != "value") or "numbers"
    cause = f"{place} holds {held} but no {key}s (its columns: {listing(filter(None, sheet.header), 8)})."
    parse = parse_age if key == "age" else parse_period
    unused = [at for at, column in table.columns.items() if column.role.startswith(IGNORE)]
    fitting = [at for at in unused if all(map(parse, table.body[at].iloc[:3]))][:3]
    cures = [column_cure(key, sheet.name(at)) for at in fitting]
    lines: list[Setting] = [
        ("columns", name) for name in recipe.columns if set(sheet.find(name)) & set(fitting)
    ]
    lead = "If that is what it means, give"
    if key == "year":
        otherwise = "Add a column of years, or give its one year with --years."
        return Question(cause, otherwise, lines or [("year",)], cures, lead)
    if any(heading.year for heading in table.values.values()):
        cures.append(FROM_AGE_ZERO)
    return NoTableError(cause, "Each value needs its age.", lines or [("first_age",)], cures, lead)
