"""What a sheet's title and name say where its columns are silent.

A heading outranks a title, and a title outranks a file's name.
"""

import re
from functools import cached_property
from pathlib import PurePath

from bayesmort.data.readers import hmd
from bayesmort.data.readers.labels import (
    Age,
    Period,
    code_of,
    parse_age,
    parse_heading,
    parse_period,
    years_in,
)
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.vocabulary import (
    COUNTS,
    RATES,
    by_birth_year,
    day_in,
    is_rate_scale,
    quantity_in,
    sex_in,
    sexes_in,
    split_scale,
)
from bayesmort.data.words import plain, sex_of
from bayesmort.errors import DataError

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\b\d\d? [A-Za-z]{3,9} \d{4}")
# A letter for the sex, as in the UN's mxM and INSEE's populationH, or standing alone at a name's end.
_GLUED_SEX = re.compile(r"(?:[mq]x|pop|population|deaths|deces|mortalite)([MFH])(?![A-Za-z])")
_LAST_LETTER = re.compile(r"[_ -]([MF])(?:\.\w+)+$")


def _is_cohort_table(texts: list[str]) -> bool:
    words = plain(" ".join(texts))
    return (
        "period" not in words
        and re.search(r"cohort life table|(generationen|kohorten)sterbetafel", words) is not None
    )


class Context:
    """The title, the sheet's name and the file's name of one table."""

    def __init__(self, sheet: Sheet, options: ReadOptions, remarks: list[str]) -> None:
        self._sheet, self._options, self._remarks = sheet, options, remarks
        self._file_name = PurePath(sheet.file).name
        lines = [" ".join(cell for cell in row if cell) for row in sheet.title]
        # An SDMX file names its data set on every row.
        lines += [self._first_cell(name) for name in ("DATAFLOW", "STRUCTURE_ID", "Statistik_Label")]
        self._lines = [line[:500] for line in lines if line]
        self._title = "\n".join(self._lines)
        self._pairs = {
            key: cells[1]
            for cells in ([cell for cell in row if cell] for row in sheet.title)
            if len(cells) == 2 and (key := parse_heading(cells[0]).key)
        }
        self._is_wpp = "LocID" in sheet.header or {"country_code", "name"} <= set(sheet.header)
        if re.search(r"\(cohort[ ,]", self._title) or _is_cohort_table(self._lines[:1] + [sheet.name]):
            raise DataError(
                f"{sheet.place} holds data by year of birth. Use the period file, such as Deaths_1x1 or a "
                "period life table."
            )

    @cached_property
    def titled_quantity(self) -> str | None:
        """The quantity in the title or the sheet's name. Any other outranks a mere 'population'."""
        texts = [self._sheet.name.split("$")[-1], *self._lines]
        found = [quantity for text in texts if (quantity := quantity_in(text))]
        if found[:1] == ["population"]:
            found = [quantity for quantity in found if quantity in ("deaths", "m", "q", "exposure")] + found
        return next(iter(found), "ex" if self._first_cell("unit") == "YR" else None)

    @property
    def named_quantity(self) -> str | None:
        """The quantity in the file's name."""
        is_hmd_population = (hmd.kind_of(self._sheet.file) or "").startswith("pop")
        return "january" if is_hmd_population else quantity_in(self._file_name)

    @property
    def by_birth_year(self) -> bool:
        """Whether the ages are those reached in the year."""
        return by_birth_year(" ".join([self._title, *self._sheet.header[:8]]))

    def day(self, age_heading: str) -> str | None:
        """When a population was counted: january, december or middle."""
        if self._is_wpp and (middle := self._first_cell("MidPeriod")):
            return "middle" if middle.endswith(".5") else "january"
        if self.titled_quantity == "january":
            return "january"
        # A date with its year is the day on which the table was made, or the borders drawn.
        texts = [
            age_heading,
            *(re.sub(r"\b\d\d?\.? \w+ \d{4}", "", _DATE.sub("", line)) for line in self._lines),
        ]
        return next(filter(None, map(day_in, texts)), self._sheet.facts.get("day")) or day_in(self._file_name)

    def region(self) -> str | None:
        """The region of the whole table."""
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
        """The sex of the whole table."""
        sheet = self._sheet
        stated = sheet.facts.get("sex") or sex_of(self._pairs.get("sex", "")) or sex_in(sheet.name)
        alone = {sex for line in self._lines if len(line) > 2 and (sex := sex_of(line))}
        if stated := stated or (alone.pop() if len(alone) == 1 else sex_in(self._title)):
            return stated
        for name in (sheet.name, self._file_name):
            letter = _GLUED_SEX.search(name) or (
                not self._options.selection.sexes and _LAST_LETTER.search(name)
            )
            if named := sex_in(name.replace("bothsexes", "both")) or (sex_of(letter[1]) if letter else None):
                self._remarks.append(f"{sheet.place}: the sex is {named}, from its name.")
                return named
        if any(len(sexes_in(text)) > 1 for text in (self._title, sheet.name, self._file_name)):
            self._remarks.append(f"{sheet.place} mentions both sexes, and was read as their total.")
            return "total"
        return None

    def age(self) -> Age | None:
        """The age of the whole table."""
        return parse_age(self._pairs.get("age", ""))

    def year(self) -> Period | None:
        """The year, or the years, of the whole table."""
        sheet, asked = self._sheet, self._options.selection.years
        if period := parse_period(self._pairs.get("year", "")) or parse_period(sheet.name):
            return period
        if len(stated := years_in(self._pairs.get("year", "")) or years_in(sheet.name)) in (1, 2):
            return parse_period("-".join(map(str, stated)))
        for text, where in ((_DATE.sub("", self._title), "title"), (_DATE.sub("", self._file_name), "name")):
            years = years_in(text)
            runs = re.findall(r"\d{4} ?[-–/] ?\d\d(?:\d\d)?\b", text) if len(years) <= 2 else []
            period = (
                parse_period(runs[0]) if runs else Period(years[0], years[0]) if len(years) == 1 else None
            )
            if period and period.last - period.first <= 5 and set(years) <= set(period[:2]):
                self._remarks.append(f"{sheet.place}: the year is {(runs or years)[0]}, from its {where}.")
                return period
        return Period(*asked) if asked and asked[0] == asked[1] else None

    def scale(self, quantity: str, only_quantity: bool) -> float | None:
        """The scale that the title gives: rates are per so many, and counts in units of so many."""
        if self._is_wpp:
            return 1000.0 if quantity in COUNTS else None
        for line in self._lines:
            words = plain(line)
            scale = split_scale(words)[1]
            if scale and is_rate_scale(words) == (quantity in RATES):
                if quantity in COUNTS and not only_quantity:
                    raise DataError(
                        f"{self._sheet.place}: the title {line[:80]!r} gives a scale, but not for which "
                        "columns. Give --count-scale for all counts, or move it to a heading: 'population "
                        "(thousands)'."
                    )
                return scale
        return None

    def _first_cell(self, heading: str) -> str:
        names = [name.casefold() for name in self._sheet.header]
        if heading.casefold() not in names or self._sheet.body.empty:
            return ""
        cell = self._sheet.body[names.index(heading.casefold())].iloc[0]
        return code_of(cell) if heading == "unit" else cell
