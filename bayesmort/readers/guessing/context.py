"""What a table's title and name say where its columns are silent.

A heading outranks a title, and a title outranks a file's name.
"""

import re
from collections import Counter
from itertools import takewhile
from pathlib import PurePath

from bayesmort.data.selection import Selection
from bayesmort.data.words import SEXES, plain, sex_of
from bayesmort.readers.containers.grid import HEAD_ROWS, SPACES, CellGrid, Sheet
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import YearSpan, parse_period, years_in
from bayesmort.readers.spelling.numbers import is_number
from bayesmort.readers.spelling.vocabulary import day_in, mentions, quantity_in, scale_in, sex_in, sexes_in

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\b\d\d? [A-Za-z]{3,9} \d{4}")
# A letter for the sex, as in mxM and populationH, or standing alone at a name's end.
_GLUED_SEX = re.compile(r"(?:[mq]x|pop|population|deaths|deces|mortalite)([MFH])(?![A-Za-z])")
_LAST_LETTER = re.compile(r"[_ -]([MF])(?:\.\w+)+$")
_MOST_NOTES = 30
_DATA_SETS = ("dataflow", "structure_id", "statistik_label")  # columns that name their table on every row


class TableContext:
    """The title, the notes, the sheet's name and the file's name of one table."""

    def __init__(self, grid: CellGrid, header: tuple[int, ...], asked: Selection, remarks: list[str]) -> None:
        self._grid, self._asked, self.remarks = grid, asked, remarks
        self._file_name, self.names = PurePath(grid.file).name, [grid.name, PurePath(grid.file).stem]
        self.rows = [[line] for line in grid.title]  # the filled cells of each line of the title
        self.pairs: dict[str, str] = {}  # from lines such as "Sex, Male"
        last = max(header, default=0)
        for number, row in grid.head.items():
            if number >= last or number in header:
                continue
            cells = [" ".join(row)] if grid.delimiter == SPACES else [cell for cell in row if cell]
            self.rows.append(cells)
            key = parse_heading(cells[0]).key if len(cells) == 2 else None
            if key:
                self.pairs[key] = cells[1]
        for heading, cell in zip(grid.head.get(last, []), grid.head.get(last + 1, []), strict=False):
            if heading.lower() in _DATA_SETS:
                self.rows.append([cell])
        self.lines = [" ".join(row)[:500] for row in self.rows if any(row)]
        self.title = "\n".join(self.lines)
        self.notes = _closing_notes(grid)

    def note_constants(self, sheet: Sheet, unused: list[int]) -> None:
        """An unused column with the same words on every row, such as a unit, is a note on the table."""
        for at in unused[:_MOST_NOTES]:
            labels = [label[:500] for label in sheet.body[at].iloc[:HEAD_ROWS].tolist() if label]
            if len(labels) < 2 or len(set(labels)) > 1:
                continue
            if mentions("units", sheet.heading(at)):
                self.notes.append(f"{sheet.heading(at)}: {labels[0]}")
            elif len(plain(labels[0])) > 1:
                self.notes.append(labels[0])

    @property
    def is_by_birth_year(self) -> bool:
        """Whether its years are years of birth."""
        names = " ".join([*self.lines[:1], self._grid.name, self._grid.titled("Table Description")])
        if re.search(r"\(cohort[ ,]", self.title):
            return True
        return mentions("cohort_table", names) and "period" not in plain(names)

    def quantity(self) -> tuple[str | None, bool]:
        """The quantity that is mentioned, and whether in a title. Any other outranks 'population'."""
        found = list(filter(None, map(quantity_in, [self._grid.name.split("$")[-1], *self.lines])))
        if found[:1] == ["population"]:
            found = [quantity for quantity in found if quantity in ("deaths", "m", "q", "exposure")] + found
        return (found[0], True) if found else (quantity_in(self._file_name), False)

    def day(self, age_heading: str) -> str | None:
        """When a population was counted: january, december or middle."""
        # A date with its year is the day on which the table was made, or the borders drawn.
        undated = (re.sub(r"\b\d\d?\.? \w+ \d{4}", "", _DATE.sub("", line)) for line in self.lines)
        notes = [note for note in self.notes if quantity_in(note) == "population" and not years_in(note)]
        return next(filter(None, map(day_in, [age_heading, *undated, *notes, self._file_name])), None)

    def sex(self, by_line: bool) -> str | None:
        """The sex of the whole table. `by_line`, the first line that names one sex outranks the others."""
        if mentions("blend", " ".join(self.lines[:1])) or re.search(r"(?i)\bblend", " ".join(self.lines[:2])):
            return "total"
        sex = self._sex_in_title(by_line) or self._sex_in_names()
        texts = [text for text in (self.title, self._grid.name, self._file_name) if len(sexes_in(text)) > 1]
        if sex or not texts:
            return sex
        # A collection's title may name both sexes once, and then each table's own.
        mentioned = Counter(SEXES.get(word) for word in plain(texts[0]).split())
        sex = {(2, 1): "female", (1, 2): "male"}.get((mentioned["female"], mentioned["male"]))
        reading = f"{sex}, which it names twice" if sex else "their total"
        self.remarks.append(f"{self._grid.place} mentions both sexes, and was read as {reading}.")
        return sex or "total"

    def _sex_in_title(self, by_line: bool) -> str | None:
        said = [sex_of(self.pairs.get("sex", "")), sex_in(self._grid.name)]
        on_a_line_alone = {sex_of(line) for line in self.lines if len(line) > 2} - {None}
        if len(on_a_line_alone) == 1:
            said += on_a_line_alone
        if by_line:
            said += [sex for sex in map(sex_in, self.lines) if sex != "total"]
        else:
            said.append(sex_in(self.title))
        return next(filter(None, said), None)

    def _sex_in_names(self) -> str | None:
        for name in (self._grid.name, self._file_name):
            letter = _GLUED_SEX.search(name)
            if not letter and not self._asked.sexes:  # a last letter says too little to overrule the user
                letter = _LAST_LETTER.search(name)
            sex = sex_in(name.replace("bothsexes", "both")) or (sex_of(letter[1]) if letter else None)
            if sex:
                self.remarks.append(f"{self._grid.place}: the sex is {sex}, from its name.")
                return sex
        return None

    def year(self, from_prose: bool) -> YearSpan | None:
        """The year or years of the whole table. One in its title or name may be that of publication."""
        for text in (self.pairs.get("year", ""), self._grid.name):
            period = parse_period(text) or parse_period("-".join(map(str, years_in(text))))
            if period:
                return period
        if not from_prose:
            return None
        for where, text in (("title", self.title), ("name", self._file_name)):
            undated = _DATE.sub("", text)
            years = years_in(undated)
            if not 0 < len(years) <= 2:
                continue
            runs = re.findall(r"\d{4} ?[-–/] ?\d\d(?:\d\d)?\b", undated)
            label = runs[0] if runs else str(years[0])
            period = parse_period(label)
            if period and period.last - period.first <= 5 and set(years) <= {period.first, period.last}:
                self.remarks.append(f"{self._grid.place}: the year is {label}, from its {where}.")
                return period
        return None

    def scale(self, of_rates: bool) -> float | None:
        """The scale in the title: rates are per so many, and counts in units of so many."""
        return scale_in(self.lines, of_rates)


def _closing_notes(grid: CellGrid) -> list[str]:
    """The lines of words below the last numbers."""
    rows = [list(filter(None, row)) for row in grid.rows(grid.cells.index[-_MOST_NOTES:]).values()]
    notes = takewhile(lambda cells: len(cells) <= 2 and not any(map(is_number, cells)), reversed(rows))
    return [" ".join(cells)[:500] for cells in notes if cells]
