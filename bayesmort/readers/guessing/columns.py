"""Decide what each column of a keyed table is: a key, values, or nothing we need."""

import math
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.data.words import compact, plain
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.guessing.headings import read_headings, with_sexes_spelled
from bayesmort.readers.guessing.labels import PARSERS, guess_pattern
from bayesmort.readers.questions import FROM_AGE_ZERO, Question, column_cure
from bayesmort.readers.recipes.keyed import read_part
from bayesmort.readers.recipes.recipe import Column, TableRecipe
from bayesmort.readers.recipes.rows import is_skip, translate
from bayesmort.readers.spelling.headings import Heading, parse_heading
from bayesmort.readers.spelling.labels import parse_age, parse_period, parse_sex
from bayesmort.readers.spelling.numbers import is_missing_mark, is_number, parse_numbers
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, KEYS, is_total, is_total_or_unknown, mentions

_KEY_RANK = {word: rank for rank, word in enumerate(KEYS)}
_SAMPLE_ROWS, _MOST_LABELS = 3000, 160
_LONGEST_SELECTION = 30  # years


@dataclass
class Layout:
    """The use of one table's columns, by position, as far as it is known."""

    sheet: Sheet
    hints: TableRecipe
    said: dict[int, Column]  # by the user or the publisher
    own: list[int]  # the table's columns, where several tables stand side by side
    remarks: list[str]
    keys: dict[str, int] = field(default_factory=dict)
    values: dict[int, Heading] = field(default_factory=dict)
    shifts: dict[int, int] = field(default_factory=dict)  # by how much a column's ages exceed its rows'
    reasons: dict[int, str] = field(default_factory=dict)  # why a column is ignored
    questions: list[Question] = field(default_factory=list)

    def remark(self, text: str) -> None:
        """Tell the user something about the table's file."""
        self.remarks.append(f"{self.sheet.grid.file}: {text}")

    def has(self, part: str) -> bool:
        """Whether a key column or the headings give the region, sex, age or year."""
        return part in self.keys or self.is_across(part)

    def is_across(self, part: str) -> bool:
        """Whether the headings give the sex, age or year."""
        return any(heading.part(part) for heading in self.values.values())

    def others(self) -> list[int]:
        """The columns that have no use yet."""
        used = {*self.keys.values(), *self.values, *self.said, *self.reasons}
        return [at for at in self.own if at not in used]

    def ignore(self, at: int, reason: str) -> None:
        """Set a column aside."""
        self.values.pop(at, None)
        self.reasons[at] = reason

    def label(self, at: int) -> str:
        """A column's label in the header's lowest row."""
        return self.sheet.tiers[0][at]

    def labels(self, at: int) -> list[str]:
        """A column's distinct labels beside values, in the first rows, as the hints translate them."""
        body = self.sheet.body.iloc[:_SAMPLE_ROWS]
        cells = body[at]
        if self.values:
            cells = cells[(body[min(self.values)] != "") | (body[max(self.values)] != "")]
        labels = [self.meanings.get(label, label) for label in cells.unique()[:_MOST_LABELS]]
        return [label for label in labels if not is_missing_mark(label) and not is_skip(label)]

    def numbers_by_age(self, at: int) -> tuple[Floats, Integers]:
        """A column's first numbers, with either decimal mark, and the ages of their rows."""
        body = self.sheet.body.iloc[:300]
        ages = [parse_age(label) for label in body[self.keys["age"]].tolist()]
        lowers = np.array([age.lower if age else np.nan for age in ages])
        numbers = np.fmin(parse_numbers(body[at], ".")[0], parse_numbers(body[at], ",")[0])
        known = ~np.isnan(lowers + numbers)
        return numbers[known], lowers[known].astype(int)

    @cached_property
    def spelled(self) -> list[str]:
        """The labels in the header's lowest row, with words in place of letters for the sexes."""
        return with_sexes_spelled(self.sheet.tiers[0])

    @cached_property
    def meanings(self) -> dict[str, str]:
        """What the hints say of labels that are more than a number."""
        found = {}
        for labels in self.hints.labels.values():
            found.update({label: meaning for label, meaning in labels.items() if not label.isdecimal()})
        return found

    @cached_property
    def headings(self) -> list[Heading]:
        """What each column's heading says."""
        named = {at: self._heading_said(at, column) for at, column in self.said.items()}
        return read_headings(self.sheet, named, self.meanings)

    def _heading_said(self, at: int, column: Column) -> Heading:
        if column.role in KEYS.values():
            return Heading(key=column.role)
        if column.role not in DESCRIPTIONS or column.role == "covariate":
            return Heading()
        parts = {}
        for part, label in column.parts().items():
            if part != "region":
                parts[part] = read_part(self.sheet.grid, self.hints, at, part, label, column.pattern)[1]
        if None in parts.values():
            return Heading()
        return Heading(quantity=column.role, **parts)  # type: ignore[arg-type]


def classify(layout: Layout, kind: str) -> None:
    """Give each column its use: from the hints, else from its heading, else from what it holds."""
    _find_keys(layout, kind)
    if kind in ("base-table", "scale"):
        _settle_the_way_of_ages(layout)
    layout.values = _without_idle_groups(_headed_values(layout, kind))
    for at in list(layout.values):
        if at not in layout.said and _holds_flags(layout.sheet, at):
            layout.ignore(at, "quality flags")
    if layout.values:
        _find_row_labels(layout)
        _account_for_columns(layout)
    _doubt_ages(layout)


def _find_keys(layout: Layout, kind: str) -> None:
    """Choose the best column for each key that a heading names."""
    unwanted = {"duration"} if kind == "mortality" else set()
    for at, column in layout.said.items():
        if column.role == "sum" and parse_heading(layout.sheet.header[at]).key == "sex":
            unwanted.add("sex")
    headed = [at for at in layout.own if layout.headings[at].key]
    for at in sorted(headed, key=lambda at: _rank(layout, at)):
        key = str(layout.headings[at].key)
        if at in layout.said or key not in unwanted:
            layout.keys.setdefault(key, at)
        follows_the_years = key == "year" and layout.keys[key] == at - 1 and at not in layout.said
        if follows_the_years and mentions("upper_bound", layout.sheet.header[at]):
            layout.said[at] = Column("year")  # the two columns give a period's first and last year


def _rank(layout: Layout, at: int) -> tuple[bool, bool, int]:
    """Of several columns for one key, the first is the user's, and the last holds codes or upper bounds."""
    key, heading = str(layout.headings[at].key), layout.sheet.header[at]
    rank = _KEY_RANK.get(compact(heading), len(_KEY_RANK))
    if sum(other.key == key for other in layout.headings) == 1:
        return False, False, rank
    labels = layout.labels(at)
    if key in PARSERS:
        pattern = guess_pattern(key, labels)
        translated = [translate(label, pattern, {}) for label in labels]
        is_coded = bool(labels) and not _mostly(translated, PARSERS[key], 0.6)
    else:
        is_coded = all(map(is_number, labels))
    is_upper_bound = mentions("upper_bound", heading)
    return at not in layout.said, is_coded or is_upper_bound or plain(heading).endswith(" id"), rank


def _settle_the_way_of_ages(layout: Layout) -> None:
    """Whole numbers across an actuary's table are its ages, or else number its durations or its tables."""
    across = [layout.headings[at].age for at in layout.own]
    numbers = [age.lower for age in across if age]
    first = layout.own[0]
    if not numbers or first in layout.said:
        return
    labels = layout.labels(first)
    are_ages = _mostly(labels, parse_age)
    if layout.keys.get("age") == first and not any(map(parse_age, labels)):
        del layout.keys["age"]  # the corner names the header
    elif "age" not in layout.keys and are_ages and max(numbers) <= _LONGEST_SELECTION:
        layout.keys = {key: at for key, at in layout.keys.items() if at != first}
        layout.keys["age"] = first


def _headed_values(layout: Layout, kind: str) -> dict[int, Heading]:
    """The columns whose headings say that they hold values."""
    keys = layout.keys
    values = {at: layout.headings[at] for at in layout.own if layout.headings[at].holds_values}
    # Beside a key column, a heading such as "2020" or "65" is not that key again.
    if "age" in keys and "year" in keys:
        values = {at: heading for at, heading in values.items() if not heading.age and not heading.year}
    if "sex" in keys and any(heading.quantity for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.quantity}
    ages = {heading.age for heading in values.values() if heading.age}
    if "age" in keys and (kind != "mortality" or len(ages) == 1):
        ageless = {at: heading._replace(age=None) for at, heading in values.items()}
        kept = [at for at, heading in values.items() if not heading.age or at in layout.said]
        if kind != "mortality" and not kept:  # the numbers above "M" and "F" count an actuary's tables
            kept = [at for at, heading in ageless.items() if heading.holds_values]
        values = {at: ageless[at] for at in kept}
    # In a matrix, only the columns with an age or a year count.
    if any(heading.age for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.age}
    years = {heading.year for heading in values.values() if heading.year}
    fewest_years = 2 if kind == "mortality" else 3  # an actuary's tables often have years in their names
    if "year" not in keys and len(years) >= fewest_years:
        values = {at: heading for at, heading in values.items() if heading.year}
    return values


def _holds_flags(sheet: Sheet, at: int) -> bool:
    """Whether a column under a heading for values has only letters such as e and p."""
    if sheet.body.empty or is_number(sheet.body[at].iloc[0]):
        return False
    cells = [cell for cell in sheet.body[at].iloc[:100].unique() if not is_missing_mark(cell)]
    return bool(cells) and all(re.fullmatch(r"[A-Za-z]{1,2}|\(\w?\)", cell) for cell in cells)


def _without_idle_groups(values: dict[int, Heading]) -> dict[int, Heading]:
    """Unknown words in a header matter only if nothing else tells the columns apart."""
    bare = {at: heading._replace(group=None) for at, heading in values.items()}
    if len(set(bare.values())) == len(bare):
        return bare
    # A row of words that differ with the quantity describes the quantities, and does not name groups.
    groups = {heading.group for heading in values.values()}
    quantities = {heading.quantity for heading in values.values()}
    pairs = {(heading.group, heading.quantity) for heading in values.values()}
    return values if len(pairs) == len(groups) * len(quantities) and len(groups) > 1 else bare


def _find_row_labels(layout: Layout) -> None:
    """Columns that have no known heading are told by their labels."""
    sheet, keys = layout.sheet, layout.keys
    across = set(filter(layout.is_across, ("age", "year")))
    down = {"age", "year"} - across
    if len(across) == 1 and not down & set(keys):
        for part in across & set(keys):  # a corner cell that names the header, as in "Year | 2000 | 2001"
            if keys[part] not in layout.said:
                del keys[part]
    filters = {at for name in layout.hints.where for at in sheet.find(name)}
    free = [at for at in layout.others() if parse_heading(sheet.header[at]).key in (None, *across)]
    nameless = []
    for at in free:
        is_after = at > max(layout.values)
        if at in filters or (is_after and layout.has("age")):
            continue
        labels = layout.labels(at)
        key = _key_of(labels, headed=bool(sheet.header[at]) and not across, across=across)
        # After the values, only ages in words are taken for a key.
        if is_after and (key != "age" or all(map(is_number, labels))):
            continue
        if key and _lacks(layout, key):
            keys[key] = at
        elif not key and labels and not sheet.header[at] and not any(map(is_number, labels)):
            nameless.append(at)
    first = layout.own[0]
    if len(down) == 1 and not down & set(keys) and first in free and first not in keys.values():
        keys[down.pop()] = first
    for at in nameless:
        _take_for_regions(layout, at)


def _lacks(layout: Layout, key: str) -> bool:
    if key != "sex":
        return not layout.has(key)
    # A heading such as "Total" need not speak of the sexes.
    has_sexes = any(heading.sex in ("female", "male") for heading in layout.values.values())
    return "sex" not in layout.keys and not has_sexes


def _take_for_regions(layout: Layout, at: int) -> None:
    """A few words that repeat in a column without a heading, before the values, name regions."""
    labels = layout.labels(at)
    if "region" in layout.keys or at > min(layout.values) or at not in layout.others():
        return
    if len(labels) < len(layout.sheet.body) / 2 and not all(map(is_total, labels)):
        layout.keys["region"] = at
        layout.remark(f"column {at + 1} ({listing(labels, 3)}) has no heading, and was taken for regions.")


def _account_for_columns(layout: Layout) -> None:
    """In a matrix, a column of numbers with an unknown heading may be one more age or year."""
    sheet, values = layout.sheet, layout.values
    axes = [part for part in ("age", "year") if all(heading.part(part) for heading in values.values())]
    if not axes or len({heading.quantity for heading in values.values()}) > 1:
        return
    axis, first, last = axes[0], min(values), max(values)
    for at in layout.others():
        label = layout.label(at)
        is_unknown = bool(label) and layout.headings[at] == Heading()
        if at < first - 1 or not is_unknown or sheet.name(at) in layout.hints.where:
            continue
        if is_total_or_unknown(label) or label in layout.meanings:
            layout.ignore(at, "a total, or a label to skip")
            continue
        if not any(map(is_number, sheet.body[at].iloc[:20])):
            continue
        could_be_an_age = bool(re.search(r"\d", label)) or first < at < last
        if axis == "age" and len(sheet.tiers) == 1 and could_be_an_age:
            cause = f"{sheet.grid.place}: the heading {label[:40]!r} stands among ages, but is not one."
            cure = f"Say what it means with --label {shlex.quote(f'{label[:40]}=AGE')}; =skip leaves it out."
            layout.questions.append(Question(cause, cure, [("labels", "age", label)]))
            layout.said[at] = Column(values[first].quantity or "value", age="header")
        elif at > first or (axis == "age" and sheet.body[at].nunique() > len(sheet.body) / 2):
            layout.ignore(at, f"its heading is no {axis}")
            heading = sheet.heading(at)
            layout.remark(f"left out the column {heading}, whose heading is no {axis} (see --label).")


def _key_of(labels: list[str], headed: bool, across: set[str]) -> str | None:
    """The key that the labels spell. Under a heading of its own, a number may be anything."""
    sexes = {parse_sex(label) for label in labels} & {"female", "male"}
    # A lone letter, such as M, says too little.
    if _mostly(labels, parse_sex, 0.7) and sexes and (len(sexes) == 2 or max(map(len, labels)) > 1):
        return "sex"
    labels = [label for label in labels if not is_total_or_unknown(label)]
    if _mostly(labels, parse_age):
        ages = list(filter(None, map(parse_age, labels)))
        has_open_group = any(math.isinf(age.width) for age in ages)
        are_spelled = not all(map(is_number, labels)) and (not headed or has_open_group)
        return "age" if are_spelled or ("year" in across and len(ages) > 2) else None
    if _mostly(labels, parse_period):
        return None if headed else "year"
    is_flag = len(labels) == 1 and len(labels[0]) == 1
    are_measures = _mostly(labels, PARSERS["measure"], 0.3)
    return "measure" if are_measures and not is_flag else None


def _mostly(labels: list[str], parse: Callable[[str], object], share: float = 0.8) -> bool:
    return bool(labels) and sum(parse(label) is not None for label in labels) >= share * len(labels)


def _doubt_ages(layout: Layout) -> None:
    """Numbers that count the rows, or that are headed as codes, are not taken for ages unasked."""
    sheet, at = layout.sheet, layout.keys.get("age")
    if at is None or at in layout.said or layout.hints.first_age is not None or "age" in layout.hints.labels:
        return
    labels, heading = [label for label in sheet.body[at].iloc[:200] if label], plain(sheet.header[at])
    if not labels or not all(label.isdecimal() for label in labels):
        return
    cures = [column_cure("age", sheet.name(at))]
    if layout.headings[at].key != "age" and labels == [str(row + 1) for row in range(len(labels))]:
        what, otherwise = "row numbers", "Name it 'age', or give --first-age."
        cures.append(FROM_AGE_ZERO)
    elif heading.endswith(" id") or (heading.endswith(" code") and max(map(int, labels)) < 40):
        what, otherwise = "codes", "List each code's age in a recipe."
    else:
        return
    cause = f"{sheet.grid.place}: column {at + 1} ({listing(labels, 3)}) may hold ages or {what}."
    settings = [("columns", sheet.name(at))]
    layout.questions.append(Question(cause, otherwise, settings, cures, "As the case is, give"))
