"""What the user tells the readers: a selection, and flags, which are edits to a table's recipe."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypedDict

from bayesmort.data.regrouping import AgeGroups
from bayesmort.data.selection import Names, Selection, Span, as_names, listing
from bayesmort.errors import DataError
from bayesmort.readers.questions import Cure
from bayesmort.readers.recipes.recipe import IGNORE, SKIP, Column, TableRecipe, require_scale
from bayesmort.readers.recipes.recipe_file import RecipeSource
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.labels import parse_sex
from bayesmort.readers.spelling.vocabulary import DESCRIPTIONS, RATES

QUANTITIES = ("deaths", "exposure", "population", "january-population", "december-population", "m", "q", "lx")


class ReadArguments(TypedDict, total=False):
    """The keyword arguments of `read`, which describes them."""

    region: Names
    sex: Names
    ages: Span
    years: Span
    age_groups: AgeGroups
    open_at: int | None
    year_groups: int | None
    covariates: Names
    columns: Mapping[str, str] | None
    where: Mapping[str, str] | None
    sum_over: Names
    labels: Mapping[str, str] | None
    quantity: Names
    sheet: Names
    rate_scale: float | None
    count_scale: float | None
    first_age: int | None
    open_age: bool | None
    exposure_type: str | None
    encoding: str | None
    decimal: str | None
    date_order: str | None
    recipe: RecipeSource | None


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read`, checked and each in one form."""

    selection: Selection = Selection()
    age_groups: AgeGroups = None
    open_at: int | None = None
    year_groups: int | None = None
    covariates: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sum_over: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    quantities: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    rate_scale: float | None = None
    count_scale: float | None = None
    first_age: int | None = None
    open_age: bool | None = None
    exposure_type: Literal["central", "initial"] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None

    @classmethod
    def of(cls, given: ReadArguments) -> "ReadOptions":
        """The options that the arguments of `read` stand for."""
        unknown = set(given) - set(ReadArguments.__annotations__)
        if unknown:
            raise TypeError(f"read() has no argument {listing(sorted(unknown))}")
        quantity = given.get("quantity") or ()
        quantities = quantity.split(",") if isinstance(quantity, str) else quantity
        selection = Selection.of(given.get("region"), given.get("sex"), given.get("ages"), given.get("years"))
        tidied = {
            "selection": selection,
            "covariates": _whole_names(given.get("covariates")),
            "sum_over": _whole_names(given.get("sum_over")),
            "sheets": _whole_names(given.get("sheet")),
            "quantities": tuple(name.strip() for name in quantities),
            **{name: _texts(given.get(name)) for name in ("columns", "where", "labels")},  # type: ignore[arg-type]
        }
        as_given = {name: value for name, value in given.items() if name in cls.__annotations__}
        return cls(**as_given | tidied)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if unknown := [name for name in self.quantities if name not in QUANTITIES]:
            raise DataError(f"Unknown --quantity {listing(unknown)}: choose from {listing(QUANTITIES)}.")
        require_scale("--rate-scale", self.rate_scale)
        require_scale("--count-scale", self.count_scale)
        if self.decimal not in (None, ".", ","):
            raise DataError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.exposure_type not in (None, "central", "initial"):
            raise DataError(f"Unknown exposure type {self.exposure_type!r}: choose central or initial.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise DataError(f"The date order is dmy or mdy, not {self.date_order!r}.")

    @property
    def headings(self) -> list[str]:
        """The headings that the flags name."""
        return [*self.columns.values(), *self.covariates, *self.sum_over, *self.where]

    def cured(self, cure: Cure) -> "ReadOptions":
        """The options with one more flag. One that can be repeated adds to those before it."""
        changes = dict(cure.changes)
        for name, value in cure.changes.items():
            if isinstance(value, dict):
                changes[name] = vars(self)[name] | value
            elif name == "sum_over":
                changes[name] = vars(self)[name] + value
        return replace(self, **changes)  # type: ignore[arg-type]

    def edit(self, table: TableRecipe, kind: str, present: Container[str] | None = None) -> TableRecipe:
        """A table's recipe with the flags' changes, for those of their headings that are `present`."""
        present = self.headings if present is None else present
        named = {heading: own for heading, own in self._named_columns(kind).items() if heading in present}
        taken = {(own.role, own.sex) for own in named.values() if own.role not in ("sum", "covariate")}
        kept = {name: self._overruled(column, kind, taken) for name, column in table.columns.items()}
        spoken_of = {heading.casefold() for heading in self.headings}
        filters = {name: labels for name, labels in table.where.items() if name.casefold() not in spoken_of}
        labels: dict[str, dict[str, str]] = {}
        for label, meaning in self.labels.items():
            labels.setdefault(_role_of(meaning), {})[label] = meaning
        changes = TableRecipe(
            encoding=self.encoding,
            decimal=self.decimal,
            dates=self.date_order,
            first_age=self.first_age,
            rate_scale=self.rate_scale,
            count_scale=self.count_scale,
            open_age=self.open_age,
            exposure_type=self.exposure_type,
            prefer=tuple(sorted({role for role, _ in taken if role in DESCRIPTIONS})) or None,
            columns=named,
            labels=labels,
            where={name: (label,) for name, label in self.where.items() if name in present},
        )
        return replace(table, columns=kept, where=filters).updated(changes)

    def _named_columns(self, kind: str) -> dict[str, Column]:
        named = {heading: Column(role).for_kind(kind) for role, heading in self.columns.items()}
        named |= {heading: Column("sum") for heading in self.sum_over}
        return named | {heading: Column("covariate", name=heading) for heading in self.covariates}

    def _overruled(self, column: Column, kind: str, taken: set[tuple[str, str | None]]) -> Column:
        """A recipe's column, less the role and the scale that flags give otherwise."""
        standard = column.for_kind(kind)
        if (standard.role, standard.sex) in taken:
            return Column(f"{IGNORE}: a flag names another column")
        given_scale = self.rate_scale if standard.role in RATES else self.count_scale
        return replace(column, scale=None) if given_scale else column


class Request(NamedTuple):
    """What every step of a reading needs: its name in messages, the options, and the remarks so far."""

    source: str
    options: ReadOptions
    remarks: list[str]


def _role_of(meaning: str) -> str:
    """The key that the user's word for a label belongs to."""
    heading = parse_heading(meaning)
    roles = {"any": meaning == SKIP, "age": heading.age, "year": heading.year, "measure": heading.quantity}
    return next((role for role, fits in roles.items() if fits), "sex" if parse_sex(meaning) else "region")


def _whole_names(names: Names) -> tuple[str, ...]:
    """Names of sheets and columns, which may hold commas."""
    return (names,) if isinstance(names, str) else as_names(names or None)


def _texts(pairs: Mapping[str, str] | None) -> dict[str, str]:
    return {str(name): str(value) for name, value in (pairs or {}).items()}
