"""`adaptive`'s hyperparameters, by *vintage*: the last year of their calibration period.

`benchmarks/adaptive_priors.py` writes them.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Literal, TypedDict

from bayesmort.data import MortalityData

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
