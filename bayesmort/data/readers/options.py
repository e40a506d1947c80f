"""What the user tells the readers where a file does not say it itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypedDict

from bayesmort.data.regrouping import AgeGroups
from bayesmort.data.selection import Names, Selection, Span, as_names, listing
from bayesmort.errors import DataError

QUANTITIES = ("deaths", "exposure", "population", "january-population", "december-population", "m", "q")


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
    exposure_type: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @classmethod
    def of(cls, given: ReadArguments) -> "ReadOptions":
        """The options that the arguments of `read` stand for."""
        if unknown := set(given) - set(ReadArguments.__annotations__):
            raise TypeError(f"read() has no argument {listing(sorted(unknown))}")
        quantity = given.get("quantity") or ()
        quantities = quantity.split(",") if isinstance(quantity, str) else quantity
        return cls(
            selection=Selection.of(
                given.get("region"), given.get("sex"), given.get("ages"), given.get("years")
            ),
            age_groups=given.get("age_groups"),
            open_at=given.get("open_at"),
            year_groups=given.get("year_groups"),
            covariates=_whole_names(given.get("covariates")),
            columns=_texts(given.get("columns")),
            where=_texts(given.get("where")),
            sum_over=_whole_names(given.get("sum_over")),
            labels=_texts(given.get("labels")),
            quantities=tuple(name.strip() for name in quantities),
            sheets=_whole_names(given.get("sheet")),
            rate_scale=given.get("rate_scale"),
            count_scale=given.get("count_scale"),
            first_age=given.get("first_age"),
            open_age=given.get("open_age"),
            exposure_type=given.get("exposure_type"),
            encoding=given.get("encoding"),
            decimal=given.get("decimal"),
        )

    @property
    def words(self) -> list[str]:
        """The user's own words, by which a header may be known."""
        return [*self.columns.values(), *self.covariates, *self.sum_over]

    def __post_init__(self) -> None:
        if unknown := [name for name in self.quantities if name not in QUANTITIES]:
            raise DataError(f"Unknown --quantity {listing(unknown)}: choose from {listing(QUANTITIES)}.")
        for flag, scale in (("--rate-scale", self.rate_scale), ("--count-scale", self.count_scale)):
            if scale is not None and not 0 < scale < math.inf:
                raise DataError(f"{flag} must be a positive number, such as 1000, not {scale}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.first_age is not None and self.first_age < 0:
            raise DataError(f"--first-age must be 0 or more, not {self.first_age}.")
        if self.exposure_type not in (None, "central", "initial"):
            raise DataError(f"Unknown exposure type {self.exposure_type!r}: choose central or initial.")


def _whole_names(names: Names) -> tuple[str, ...]:
    """Names of sheets and columns, which may hold commas."""
    return (names,) if isinstance(names, str) else as_names(names or None)


def _texts(pairs: Mapping[str, str] | None) -> dict[str, str]:
    return {str(name): str(value) for name, value in (pairs or {}).items()}
