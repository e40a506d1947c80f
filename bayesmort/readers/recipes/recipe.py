"""The recipe: all that must be known to read a table. docs/how-to/recipes.md describes each setting."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

from bayesmort.data import limits
from bayesmort.data.selection import listing
from bayesmort.data.words import compact
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import Sheet
from bayesmort.readers.questions import Setting
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, KEYS, LIST_ROLES

KINDS = ("mortality", "base-table", "scale", "scenario", *LIST_ROLES)
Decimal = Literal[".", ","]
SectionKey = Literal["region", "sex", "year", "measure"]
PARTS = ("sex", "region", "year", "age", "duration")
SKIP, IGNORE = "skip", "ignore"
ROLE_NAMES = {
    "january": "january-population",
    "december": "december-population",
    "initial": "initial-exposure",
}
"""What a recipe calls the quantities whose own names are shorter."""
_CELL_ROLES = (*dict.fromkeys(KEYS.values()), "sum", "elapsed", "class", *DESCRIPTIONS)


@dataclass(frozen=True)
class _Settings:
    __pydantic_config__: ClassVar = {"extra": "forbid", "coerce_numbers_to_str": True}

    def stated(self) -> dict[str, object]:
        """The settings that are not left at their defaults."""
        return {name: value for name, value in vars(self).items() if value is not None and value != {}}

    def updated(self, other: Self) -> Self:
        """These settings, with those that `other` states in their place."""
        return replace(self, **merged(self.stated(), other.stated()))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Column(_Settings):
    """What a column holds. Its sex, region, year, age and duration are each a label, or "row 3"."""

    role: str
    sex: str | None = None
    region: str | None = None
    year: str | None = None
    age: str | None = None
    duration: str | None = None
    shift: int | None = None
    scale: float | None = None
    pattern: str | None = None
    fill: bool | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        require_scale("scale", self.scale)
        if abs(self.shift or 0) > limits.MAX_AGE and self.role != "year":
            raise DataError(f"A column's shift is in years of age, and cannot be {self.shift}.")

    def parts(self) -> dict[str, str]:
        """The labels of those of its sex, region, year, age and duration that it states."""
        return {name: str(label) for name, label in self.stated().items() if name in PARTS}

    def for_kind(self, kind: str) -> "Column":
        """The column with its role in the standard spelling, which "deaths-male" or "DOB" need not be."""
        if self.role.startswith(IGNORE):
            return self
        if kind in LIST_ROLES:
            role, sex = LIST_ROLES[kind].get(compact(self.role)), None
            choices = list(dict.fromkeys(LIST_ROLES[kind].values()))
        else:
            meaning = parse_heading(self.role)
            role = self.role if self.role in _CELL_ROLES else meaning.key or meaning.quantity
            sex = meaning.sex
            if role is None and sex:  # as in --column male=HEADER
                role = "value"
            choices = [ROLE_NAMES.get(name, name) for name in _CELL_ROLES]
        if role is None:
            raise DataError(f"For {kind}, {self.role!r} is an unknown role. Choose from {listing(choices)}.")
        return replace(self, role=role, sex=self.sex or sex)


@dataclass(frozen=True)
class TableRecipe(_Settings):
    """How to read one table. One that does not give its `rows` is a set of hints for the guesser."""

    file: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    parts: str | None = None
    split: str | None = None
    remove: tuple[str, ...] | None = None
    transpose: bool | None = None
    header: tuple[int, ...] | None = None
    rows: str | None = None
    decimal: Decimal | None = None
    dates: Literal["dmy", "mdy", "ymd", "excel", "years"] | None = None
    century_from: int | None = None
    quantity: str | None = None
    region: str | None = None
    sex: str | None = None
    year: str | None = None
    age: str | None = None
    first_age: int | None = None
    rate_scale: float | None = None
    count_scale: float | None = None
    counted_in: Literal["january", "middle", "december"] | None = None
    exposure_type: Literal["central", "initial"] | None = None
    open_age: bool | None = None
    age_reached: bool | None = None
    merged_ages: bool | None = None
    year_of_birth: bool | None = None
    q_per: Literal["group", "year"] | None = None
    improvement_as: Literal["fall", "change", "factor", "cumulative", "cumulative-factor"] | None = None
    logarithm: Literal["natural", "decimal"] | None = None
    sheets: tuple[str, ...] | None = None
    use: str | None = None
    prefer: tuple[str, ...] | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    marks: Mapping[str, str] = field(default_factory=dict)
    sections: Mapping[SectionKey, Mapping[int, str]] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    questions: Mapping[Setting, str] = field(default_factory=dict)  # the lines left open, each with its cause

    def __post_init__(self) -> None:
        require_scale("rate_scale", self.rate_scale)
        require_scale("count_scale", self.count_scale)
        if self.first_age is not None and self.first_age < 0:
            raise DataError(f"--first-age must be 0 or more, not {self.first_age}.")
        if "" in (self.delimiter, self.split, self.parts):
            raise DataError("A recipe's delimiter, split and parts cannot be empty.")

    @property
    def known_quantity(self) -> str | None:
        """The standard name of its `quantity`, if that is one that can be read."""
        return self.quantity if self.quantity in DESCRIPTIONS else parse_heading(self.quantity or "").quantity

    def labels_of(self, role: str) -> dict[str, str]:
        """What the labels in a role's column mean."""
        return {**self.labels.get("any", {}), **self.labels.get(role, {})}

    def with_labels(self, role: str, guessed: Mapping[str, str]) -> "TableRecipe":
        """With these meanings of a role's labels, where it states none of its own."""
        return TableRecipe(labels={role: guessed}).updated(self) if guessed else self

    def lines_of(self, role: str) -> list[Setting]:
        """The lines that give a column this role."""
        return [("columns", name) for name, column in self.columns.items() if column.role == role]

    def columns_in(self, sheet: Sheet, kind: str) -> dict[int, Column]:
        """The columns that the sheet has, by position. Of two lines for one column, the later holds."""
        found: dict[int, Column] = {}
        for name, written in self.columns.items():
            column, positions = written.for_kind(kind), sheet.find(name)
            # A heading may span the columns beside a key, which are not that key again.
            is_key = column.role in _CELL_ROLES and column.role not in DESCRIPTIONS
            if is_key and not name.startswith("columns "):
                positions = positions[:1]
            found |= dict.fromkeys(positions, column)
        return dict(sorted(found.items()))


def merged(base: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """Nested settings with changes, which come last."""
    found = dict(base)
    for name, value in changes.items():
        old = found.pop(name, None)
        found[name] = merged(old, value) if isinstance(old, Mapping) and isinstance(value, Mapping) else value
    return found


def require_scale(name: str, scale: float | None) -> None:
    """Refuse a scale that is no positive number."""
    if scale is not None and not 0 < scale < math.inf:
        raise DataError(f"The {name} must be a positive number, such as 1000, not {scale}.")
