"""What a sheet's title and name say where its columns are silent."""

import re
from functools import cached_property
from pathlib import PurePath

from bayesmort.data.readers import hmd
from bayesmort.data.readers.columns import find_column
from bayesmort.data.readers.labels import Age, code_of, parse_age, parse_heading, years_in
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import is_rate_scale, quantity_in, sex_in, split_scale
from bayesmort.data.words import plain, sex_of
from bayesmort.errors import DataError

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\b\d\d? [A-Za-z]{3,9} \d{4}")
RATES = ("m", "q")
COUNTS = ("deaths", "exposure", "initial", "population", "january")
DESCRIPTIONS = {
    "deaths": "deaths",
    "exposure": "exposures",
    "initial": "initial exposures",
    "population": "population counts",
    "january": "1 January population counts",
    "m": "death rates",
    "q": "death probabilities",
    "lx": "life-table survivors",
    "dx": "life-table deaths",
    "Lx": "life-table person-years",
    "ex": "life expectancies",
}


class Context:
    def __init__(self, sheet: Sheet, options: ReadOptions, remarks: list[str]) -> None:
        self._sheet, self._options, self._remarks = sheet, options, remarks
        self._file_name = PurePath(sheet.file).name
        lines = [" ".join(cell for cell in row if cell) for row in sheet.title]
        # An SDMX file names its data set on every row.
        lines += [self._first_cell(name) for name in ("DATAFLOW", "STRUCTURE_ID")]
        self._lines = [line[:500] for line in lines if line]
        self._title = "\n".join(self._lines)
        self._pairs = {
            key: cells[1]
            for cells in ([cell for cell in row if cell] for row in sheet.title)
            if len(cells) == 2 and (key := parse_heading(cells[0]).key)
        }
        self._is_wpp = find_column(sheet, "LocID") is not None
        if re.search(r"\(cohort[ ,]", self._title):
            raise DataError(
                f"{sheet.place} holds data by year of birth. Use the period file, such as Deaths_1x1."
            )
        if "age atteint dans l annee" in plain(self._title):
            remarks.append(
                f"{sheet.file}: ages are those reached in the year, half a year below completed age."
            )

    def quantity(self) -> str | None:
        sheet = self._sheet
        stated = sheet.facts.get("quantity") or self.mentioned_quantity
        if stated or self._first_cell("unit") == "YR":
            return stated or "ex"
        named = (
            "january" if (hmd.kind_of(sheet.file) or "").startswith("pop") else quantity_in(self._file_name)
        )
        if named:
            self._remarks.append(
                f"{sheet.file}: read as {DESCRIPTIONS[named]}, from its name (see --quantity)."
            )
        return named

    def refine(self, quantity: str) -> str:
        """Tell 1 January counts from mid-year ones."""
        if quantity != "population":
            return quantity
        if self._is_wpp and self._first_cell("MidPeriod"):
            return quantity if self._first_cell("MidPeriod").endswith(".5") else "january"
        return "january" if self.mentioned_quantity == "january" else quantity

    def region(self) -> str | None:
        ons = re.search(
            r"Life Tables, ([A-Z][A-Za-z ]+?)(?: Back to contents|,|$)", self._title, re.MULTILINE
        )
        return (
            self._sheet.facts.get("region")
            or hmd.code_of(self._sheet.file)
            or next(filter(None, map(hmd.region_in_title, self._lines)), None)
            or self._pairs.get("region")
            or (ons[1] if ons else None)
        )

    def sex(self) -> str | None:
        sheet = self._sheet
        stated = sheet.facts.get("sex") or sex_of(self._pairs.get("sex", "")) or sex_in(sheet.name)
        if stated := stated or sex_in(self._title):
            return stated
        if named := sex_in(self._file_name.replace("bothsexes", "both")):
            self._remarks.append(f"{sheet.file}: the sex is {named}, from its name.")
        return named

    def age(self) -> Age | None:
        return parse_age(self._pairs.get("age", ""))

    def year(self) -> int | None:
        sheet, asked = self._sheet, self._options.selection.years
        stated = years_in(self._pairs.get("year", "")) or years_in(sheet.name)
        if len(stated) == 1:
            return stated[0]
        if len(stated) == 2 and stated[1] - stated[0] == 2:
            self._remarks.append(f"{sheet.file}: each three-year table is dated at its middle year.")
            return stated[0] + 1
        mentioned = years_in(_DATE.sub("", f"{self._title}\n{self._file_name}"))
        if len(mentioned) == 1:
            self._remarks.append(f"{sheet.place}: the year is {mentioned[0]}, from its title or name.")
            return mentioned[0]
        return asked[0] if asked and asked[0] == asked[1] else None

    def factor(self, quantity: str, stated: float | None, only_quantity: bool) -> float:
        """What to multiply the values by. `stated` is the scale in the column's own heading."""
        if quantity not in (*RATES, *COUNTS):
            return 1.0
        is_rate = quantity in RATES
        given = self._options.rate_scale if is_rate else self._options.count_scale
        scale = given or stated or self._title_scale(quantity, only_quantity) or 1.0
        if scale != 1 and not given:
            unit = "per" if is_rate else "in units of"
            self._remarks.append(
                f"{self._sheet.file}: {DESCRIPTIONS[quantity]} are {unit} {scale:,.0f}; rescaled."
            )
        return 1 / scale if is_rate else scale

    @cached_property
    def mentioned_quantity(self) -> str | None:
        return next(filter(None, map(quantity_in, [self._sheet.name.split("$")[-1], *self._lines])), None)

    def _title_scale(self, quantity: str, only_quantity: bool) -> float | None:
        if self._is_wpp:
            return 1000.0 if quantity in COUNTS else None
        for line in self._lines:
            words = plain(line)
            scale = split_scale(words)[1]
            if scale and is_rate_scale(words) == (quantity in RATES):
                if quantity in COUNTS and not only_quantity:
                    raise DataError(
                        f"{self._sheet.place}: the title {line[:80]!r} gives a scale, but not for which "
                        "columns. "
                        "Give --count-scale for all counts, or move it to a heading: 'population "
                        "(thousands)'."
                    )
                return scale
        return None

    def _first_cell(self, heading: str) -> str:
        column = find_column(self._sheet, heading)
        if column is None or self._sheet.body.empty:
            return ""
        cell = self._sheet.body[column].iloc[0]
        return code_of(cell) if heading == "unit" else cell
