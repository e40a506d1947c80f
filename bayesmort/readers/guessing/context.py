"""What a table's title and name say where its columns are silent.

A heading outranks a title, and a title outranks a file's name.
"""

import re
from pathlib import PurePath

from bayesmort.data.selection import Selection
from bayesmort.data.words import plain, sex_of
from bayesmort.readers.containers.grid import SPACES, Grid
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import Period, parse_period, years_in
from bayesmort.readers.spelling.vocabulary import (
    day_in,
    is_rate_scale,
    mentions,
    quantity_in,
    sex_in,
    sexes_in,
    split_scale,
)

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\b\d\d? [A-Za-z]{3,9} \d{4}")
# A letter for the sex, as in mxM and populationH, or standing alone at a name's end.
_GLUED_SEX = re.compile(r"(?:[mq]x|pop|population|deaths|deces|mortalite)([MFH])(?![A-Za-z])")
_LAST_LETTER = re.compile(r"[_ -]([MF])(?:\.\w+)+$")
_DATA_SETS = ("dataflow", "structure_id", "statistik_label")  # columns that name their table on every row


class Context:
    """The title, the sheet's name and the file's name of one table."""

    def __init__(self, grid: Grid, header: tuple[int, ...], asked: Selection, remarks: list[str]) -> None:
        self._grid, self._asked, self._remarks = grid, asked, remarks
        self._file_name = PurePath(grid.file).name
        last = max(header, default=0)
        above = [row for number, row in grid.head.items() if number < last and number not in header]
        rows = [
            [" ".join(row)] if grid.delimiter == SPACES else [cell for cell in row if cell] for row in above
        ]
        first_row = zip(grid.head.get(last, []), grid.head.get(last + 1, []), strict=False)
        self.rows = (
            [[line] for line in grid.title] + rows + [[c] for h, c in first_row if h.lower() in _DATA_SETS]
        )
        self.lines = [" ".join(row)[:500] for row in self.rows if any(row)]
        self.title = "\n".join(self.lines)
        self.pairs = {key: row[1] for row in rows if len(row) == 2 and (key := parse_heading(row[0]).key)}

    @property
    def is_by_birth_year(self) -> bool:
        """Whether its years are years of birth."""
        names = " ".join([*self.lines[:1], self._grid.name, self._grid.titled("Table Description")])
        return bool(re.search(r"\(cohort[ ,]", self.title)) or (
            mentions("cohort_table", names) and "period" not in plain(names)
        )

    def quantity(self) -> tuple[str | None, bool]:
        """The quantity that is mentioned, and whether in a title. Any other outranks 'population'."""
        found = [own for text in (self._grid.name.split("$")[-1], *self.lines) if (own := quantity_in(text))]
        if found[:1] == ["population"]:
            found = [quantity for quantity in found if quantity in ("deaths", "m", "q", "exposure")] + found
        return (found[0], True) if found else (quantity_in(self._file_name), False)

    def day(self, age_heading: str) -> str | None:
        """When a population was counted: january, december or middle."""
        # A date with its year is the day on which the table was made, or the borders drawn.
        undated = (re.sub(r"\b\d\d?\.? \w+ \d{4}", "", _DATE.sub("", line)) for line in self.lines)
        return next(filter(None, map(day_in, [age_heading, *undated, self._file_name])), None)

    def sex(self, by_line: bool) -> str | None:
        """The sex of the whole table. `by_line`, the first line that names one sex outranks the others."""
        grid = self._grid
        if mentions("blend", " ".join(self.lines[:1])) or re.search(r"(?i)\bblend", " ".join(self.lines[:2])):
            return "total"
        alone = {sex for line in self.lines if len(line) > 2 and (sex := sex_of(line))}
        in_title = (
            [own for own in map(sex_in, self.lines) if own != "total"] if by_line else [sex_in(self.title)]
        )
        said = [
            sex_of(self.pairs.get("sex", "")),
            sex_in(grid.name),
            *(alone if len(alone) == 1 else ()),
            *in_title,
        ]
        if any(said):
            return next(filter(None, said))
        for name in (grid.name, self._file_name):
            letter = _GLUED_SEX.search(name) or (not self._asked.sexes and _LAST_LETTER.search(name))
            if named := sex_in(name.replace("bothsexes", "both")) or (sex_of(letter[1]) if letter else None):
                self._remarks.append(f"{grid.place}: the sex is {named}, from its name.")
                return named
        if any(len(sexes_in(text)) > 1 for text in (self.title, grid.name, self._file_name)):
            self._remarks.append(f"{grid.place} mentions both sexes, and was read as their total.")
            return "total"
        return None

    def year(self, from_prose: bool) -> Period | None:
        """The year or years of the whole table. One in its title or name may be that of publication."""
        for text in (self.pairs.get("year", ""), self._grid.name):
            if period := parse_period(text) or parse_period("-".join(map(str, years_in(text)))):
                return period
        for text, where in ((_DATE.sub("", self.title), "title"), (_DATE.sub("", self._file_name), "name")):
            years = years_in(text) if from_prose else []
            runs = re.findall(r"\d{4} ?[-–/] ?\d\d(?:\d\d)?\b", text) if 0 < len(years) <= 2 else []
            period = (
                parse_period(runs[0]) if runs else Period(years[0], years[0]) if len(years) == 1 else None
            )
            if period and period.last - period.first <= 5 and set(years) <= set(period[:2]):
                self._remarks.append(
                    f"{self._grid.place}: the year is {(runs or years)[0]}, from its {where}."
                )
                return period
        return None

    def scale(self, of_rates: bool) -> float | None:
        """The scale that the title gives: rates are per so many, and counts in units of so many."""
        lines = [words for words in map(plain, self.lines) if is_rate_scale(words) == of_rates]
        return next(filter(None, (split_scale(words)[1] for words in lines)), None)
