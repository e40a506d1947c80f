"""Decide what each column of a keyed table is: a key, values, or nothing we need."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmort.data.selection import listing
from bayesmort.data.words import compact, plain
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.guessing.headings import read_headings
from bayesmort.readers.guessing.labels import PARSERS, guess_pattern
from bayesmort.readers.questions import Cure, Question, column_cure
from bayesmort.readers.recipes.keyed import PARTS, read_part
from bayesmort.readers.recipes.recipe import Column, TableRecipe
from bayesmort.readers.recipes.rows import is_skip, translate
from bayesmort.readers.spelling.headings import Heading, parse_heading, parse_measure
from bayesmort.readers.spelling.labels import parse_age, parse_period, parse_sex
from bayesmort.readers.spelling.numbers import is_missing_mark, is_number
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, KEYS, is_total, is_total_or_unknown

_KEY_RANK = {word: rank for rank, word in enumerate(KEYS)}
_SAMPLE_ROWS, _MOST_LABELS = 3000, 160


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
    reasons: dict[int, str] = field(default_factory=dict)  # why a column is ignored
    questions: list[Question] = field(default_factory=list)

    def has(self, part: str) -> bool:
        """Whether a key column or the headings give the region, sex, age or year."""
        return part in self.keys or any(own._asdict().get(part) for own in self.values.values())

    def others(self) -> list[int]:
        """The columns that have no use yet."""
        used = {*self.keys.values(), *self.values, *self.said, *self.reasons}
        return [at for at in self.own if at not in used]

    def labels(self, at: int) -> list[str]:
        """A column's distinct labels beside values, in the first rows, as the hints translate them."""
        body = self.sheet.body.iloc[:_SAMPLE_ROWS]
        cells = body[at]
        if self.values:
            cells = cells[(body[min(self.values)] != "") | (body[max(self.values)] != "")]
        labels = [self.meanings.get(label, label) for label in cells.unique()[:_MOST_LABELS]]
        return [label for label in labels if not is_missing_mark(label) and not is_skip(label)]

    @cached_property
    def meanings(self) -> dict[str, str]:
        """What the hints say of labels that are more than a number."""
        pairs = (pair for labels in self.hints.labels.values() for pair in labels.items())
        return {label: meaning for label, meaning in pairs if not label.isdecimal()}

    @cached_property
    def headings(self) -> list[Heading]:
        """What each column's heading says."""
        named = {}
        for at, column in self.said.items():
            stated = [part for part in PARTS if part in column.stated() and part != "region"]
            parts = {
                part: read_part(self.sheet.grid, self.hints, at, part, vars(column)[part], column.pattern)[1]
                for part in stated
            }
            holds_values = (
                column.role in DESCRIPTIONS and column.role != "covariate" and None not in parts.values()
            )
            key = column.role if column.role in KEYS.values() else None
            named[at] = Heading(quantity=column.role, **parts) if holds_values else Heading(key)  # type: ignore[arg-type]
        return read_headings(self.sheet, named, self.meanings)


def classify(layout: Layout, kind: str) -> None:
    """Give each column its use: from the hints, else from its heading, else from what it holds."""
    keys, headings = layout.keys, layout.headings
    is_sex_summed = any(
        own.role == "sum" and parse_heading(layout.sheet.header[at]).key == "sex"
        for at, own in layout.said.items()
    )
    for at in sorted((at for at in layout.own if headings[at].key), key=lambda at: _rank(layout, at)):
        key = str(headings[at].key)
        if at in layout.said or (key, True) not in (
            ("sex", is_sex_summed),
            ("duration", kind == "mortality"),
        ):
            keys.setdefault(key, at)
    values = {at: headings[at] for at in layout.own if headings[at].holds_values}
    # Beside a key column, a heading such as "2020" or "65" is not that key again.
    if {"age", "year"} <= set(keys):
        values = {at: heading for at, heading in values.items() if heading.age is None and not heading.year}
    if "sex" in keys and any(heading.quantity for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.quantity}
    if "age" in keys and (kind != "mortality" or len({h.age for h in values.values()} - {None}) == 1):
        values = {at: h._replace(age=None) for at, h in values.items() if h.age is None or at in layout.said}
    if any(heading.age for heading in values.values()):
        values = {at: heading for at, heading in values.items() if heading.age}
    if "year" not in keys and len({h.year for h in values.values()} - {None}) > 1 + (kind != "mortality"):
        values = {at: heading for at, heading in values.items() if heading.year}
    layout.values = _without_idle_groups(values)
    for at in [at for at in values if at not in layout.said and _holds_flags(layout.sheet, at)]:
        layout.reasons[at] = "quality flags"
        del layout.values[at]
    if layout.values:
        _find_row_labels(layout)
        _account_for_columns(layout)
    _doubt_ages(layout)


def _rank(layout: Layout, at: int) -> tuple[bool, bool, int]:
    """Of several columns for one key, the first is the user's, and the last one holds codes."""
    key, heading = layout.headings[at].key, layout.sheet.header[at]
    rank = _KEY_RANK.get(compact(heading), len(_KEY_RANK))
    if sum(other.key == key for other in layout.headings) == 1:
        return False, False, rank
    labels, parse = layout.labels(at), PARSERS.get(str(key))
    pattern = guess_pattern(str(key), labels)
    share = np.mean([bool(parse(translate(own, pattern, {}))) for own in labels]) if parse and labels else 1
    is_coded = share < 0.6 if parse else all(map(is_number, labels))
    return at not in layout.said, bool(is_coded) or plain(heading).endswith(" id"), rank


def _holds_flags(sheet: Sheet, at: int) -> bool:
    """Whether a column under a heading for values has only letters such as e and p."""
    if is_number(next(iter(sheet.body[at].iloc[:1]), "")):
        return False
    cells = [cell for cell in sheet.body[at].iloc[:100].unique() if not is_missing_mark(cell)]
    return bool(cells) and all(re.fullmatch(r"[A-Za-z]{1,2}|\(\w?\)", cell) for cell in cells)


def _without_idle_groups(values: dict[int, Heading]) -> dict[int, Heading]:
    """Unknown words in a header matter only if nothing else tells the columns apart."""
    bare = {at: heading._replace(group=None) for at, heading in values.items()}
    if all(count == 1 for count in Counter(bare.values()).values()):
        return bare
    # A row of words that differ with the quantity describes the quantities, and does not name groups.
    groups = {heading.group for heading in values.values()}
    kinds = {heading.quantity for heading in values.values()}
    pairs = {(heading.group, heading.quantity) for heading in values.values()}
    return values if len(pairs) == len(groups) * len(kinds) and len(groups) > 1 else bare


def _find_row_labels(layout: Layout) -> None:
    """Columns before the values that have no known heading are told by their labels."""
    sheet, keys, values = layout.sheet, layout.keys, layout.values
    across = {part for part in ("age", "year") if any(h._asdict()[part] for h in values.values())}
    for part in across & set(keys):  # a corner cell that names the header, as in "Year | 2000 | 2001"
        if len(across) == 1 and {"age", "year"} - set(keys) and keys[part] not in layout.said:
            del keys[part]
    filters = {at for name in layout.hints.where for at in sheet.find(name)}
    has_sexes = any(heading.sex in ("female", "male") for heading in values.values())
    unnamed = []
    for at in layout.others():
        is_after = at > max(values)
        if (
            (is_after and layout.has("age"))
            or at in filters
            or parse_heading(sheet.header[at]).key not in (None, *across)
        ):
            continue
        labels = layout.labels(at)
        key = _key_of(labels, headed=bool(sheet.header[at]) and not across, across=across)
        if is_after and (key != "age" or all(map(is_number, labels))):
            continue
        if key and not (layout.has(key) if key != "sex" else key in keys or has_sexes):
            keys[key] = at
        elif not key and labels and not sheet.header[at] and not any(map(is_number, labels)):
            unnamed.append((at, labels))
    down, first = {"age", "year"} - across, layout.own[0]
    is_free = first in layout.others() and parse_heading(sheet.header[first]).key in (None, *across)
    if len(down) == 1 and not down & set(keys) and is_free:
        keys[down.pop()] = first
    for at, labels in unnamed:
        is_free = at < min(values) and at in layout.others() and "region" not in keys
        if is_free and len(labels) < len(sheet.body) / 2 and not all(map(is_total, labels)):
            keys["region"] = at
            layout.remarks.append(
                f"{sheet.grid.file}: column {at + 1} ({listing(labels, 3)}) has no heading, "
                "and was taken for regions."
            )


def _account_for_columns(layout: Layout) -> None:
    """In a matrix, a column of numbers with an unknown heading may be one more age or year."""
    sheet, values = layout.sheet, layout.values
    axis = next((part for part in ("age", "year") if all(h._asdict()[part] for h in values.values())), None)
    if axis is None or len({heading.quantity for heading in values.values()}) > 1:
        return
    for at in layout.others():
        label = sheet.tiers[0][at]
        if (
            at < min(values) - 1
            or layout.headings[at] != Heading()
            or not label
            or sheet.name(at) in layout.hints.where
        ):
            continue
        if is_total_or_unknown(label) or label in layout.meanings:
            layout.reasons[at] = "a total, or a label to skip"
        elif not any(map(is_number, sheet.body[at].iloc[:20])):
            continue
        elif (
            axis == "age"
            and len(sheet.tiers) == 1
            and (re.search(r"\d", label) or min(values) < at < max(values))
        ):
            cause = f"{sheet.grid.place}: the heading {label[:40]!r} stands among ages, but is not one."
            cure = f"Say what it means with --label {shlex.quote(f'{label[:40]}=AGE')}; =skip leaves it out."
            layout.questions.append(Question(cause, cure, [("labels", "age", label)]))
            layout.said[at] = Column(values[min(values)].quantity or "value", age="header")
        elif at > min(values) or (axis == "age" and sheet.body[at].nunique() > len(sheet.body) / 2):
            layout.reasons[at] = f"its heading is no {axis}"
            layout.remarks.append(
                f"{sheet.grid.file}: left out the column {sheet.heading(at)}, "
                f"whose heading is no {axis} (see --label)."
            )


def _key_of(labels: list[str], headed: bool, across: set[str]) -> str | None:
    """The key that the labels spell. Under a heading of its own, a number may be anything."""
    sexes = {parse_sex(label) for label in labels} & {"female", "male"}
    # A lone letter, such as M, says too little.
    if _mostly(labels, parse_sex, 0.7) and sexes and (len(sexes) == 2 or max(map(len, labels)) > 1):
        return "sex"
    labels = [label for label in labels if not is_total_or_unknown(label)]
    if _mostly(labels, parse_age):
        ages = [age for label in labels if (age := parse_age(label))]
        spelled = not all(map(is_number, labels)) and (not headed or any(math.isinf(a.width) for a in ages))
        return "age" if spelled or ("year" in across and len(ages) > 2) else None
    if _mostly(labels, parse_period):
        return None if headed else "year"
    is_flag = len(labels) == 1 and len(labels[0]) == 1
    return (
        "measure"
        if _mostly(labels, lambda label: parse_measure(label).quantity, 0.3) and not is_flag
        else None
    )


def _mostly(labels: list[str], parse: Callable[[str], object], share: float = 0.8) -> bool:
    return bool(labels) and sum(parse(label) is not None for label in labels) >= share * len(labels)


def _doubt_ages(layout: Layout) -> None:
    """Numbers that count the rows, or that are headed as codes, are not taken for ages unasked."""
    sheet, at = layout.sheet, layout.keys.get("age")
    if at is None or at in layout.said or layout.hints.first_age is not None or "age" in layout.hints.labels:
        return
    labels, heading = [label for label in sheet.body[at].iloc[:200] if label], plain(sheet.header[at])
    counts_rows = layout.headings[at].key != "age" and labels == [str(n + 1) for n in range(len(labels))]
    is_coded = heading.endswith((" id", " code")) and all(label.isdecimal() for label in labels)
    if labels and (counts_rows or (is_coded and (heading.endswith(" id") or max(map(int, labels)) < 40))):
        what = "row numbers" if counts_rows else "codes"
        cause = f"{sheet.grid.place}: column {at + 1} ({listing(labels, 3)}) may hold ages or {what}."
        cures = [column_cure("age", sheet.name(at)), *[Cure("--first-age 0", {"first_age": 0})] * counts_rows]
        otherwise = (
            "Name it 'age', or give --first-age." if counts_rows else "List each code's age in a recipe."
        )
        layout.questions.append(
            Question(cause, otherwise, [("columns", sheet.name(at))], cures, "As the case is, give")
        )
