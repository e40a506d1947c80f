"""`adaptive`'s hyperparameters, by *vintage*: the last year of their calibration period.

`benchmarks/adaptive_priors.py` writes them.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Literal, TypedDict

from pydantic import SerializerFunctionWrapHandler, model_serializer

from bayesmort.data import MortalityData
from bayesmort.models.description import Description

Vintage = int | Literal["auto"] | None
"""The last year of a calibration period. "auto" leaves the choice of vintage to the data."""


class LearnedOutlook(TypedDict):
    """The fields of an `Outlook` that are learned."""

    improvement: list[float]
    year: int
    female: list[float]
    male: list[float]


class Constants(TypedDict):
    """The fields of a `Smooth`, as JSON holds them."""

    improvement: list[float]
    wander: float
    departures: list[dict[str, object]]
    outlook: LearnedOutlook


@cache
def shipped() -> dict[int, Constants]:
    """Every vintage, oldest first."""
    text = files("bayesmort.models.terms").joinpath("vintages.json").read_text(encoding="utf-8")
    return {int(year): constants for year, constants in json.loads(text).items()}


def newest() -> Constants:
    """What a term that is left to the data holds until it meets them."""
    return shipped()[max(shipped())]


def vintage_for(data: MortalityData) -> int:
    """The newest that ends no later than the data do, or failing that the oldest."""
    last = data.years[data.observed.values.any(axis=(0, 1))].max(initial=data.years[0]) + data.time.step - 1
    return max((year for year in shipped() if year <= last), default=min(shipped()))


class Dated(Description):
    """A description that may leave its hyperparameters to the vintage, by not giving them.

    Until it meets data it holds the newest values. It is written without them, so a value is the user's
    own exactly when it is among the `model_fields_set`.
    """

    def __init__(self, **fields: object) -> None:
        learned = self._learned(fields, newest())
        super().__init__(**{**learned, **fields})
        self.model_fields_set.difference_update(learned.keys() - fields.keys())

    @staticmethod
    def _learned(fields: Mapping[str, object], constants: Constants) -> Mapping[str, object]:
        """What a vintage holds for a description with these fields; nothing if it does not follow one."""
        return {"improvement": constants["improvement"]} if fields.get("vintage") == "auto" else {}

    @property
    def is_written_out(self) -> bool:
        """Whether it follows a vintage and yet has every value given, as earlier releases wrote it."""
        learned = self._learned(dict(self), newest())
        return bool(learned) and learned.keys() - {"kind", "fade"} <= self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_given(self, write: SerializerFunctionWrapHandler) -> dict[str, object]:
        fields: dict[str, object] = write(self)
        if not self._learned(dict(self), newest()):
            return fields
        left_out = type(self).model_fields.keys() - self.model_fields_set
        return {name: value for name, value in fields.items() if name not in left_out}
