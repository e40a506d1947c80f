"""Graduations: smooth curves in age, for experience that has no reference and shows no trend."""

from collections.abc import Sequence
from typing import Unpack

from bayesmort.models.model import Model, Options
from bayesmort.models.terms import Departure, MortalityLaw, RatingFactor, Term

# Childhood and early adulthood lie far from the line that older ages follow.
OFF_THE_LINE = (25, 10, 6, 5, 3, 2, 1.3, 1, 1, 1, 1, 1.3)


def gompertz(factors: Sequence[RatingFactor] = (), **options: Unpack[Options]) -> Model:
    """A force of mortality that rises exponentially with age.

    Each population has its own. With rating `factors` each sex has, and their levels multiply it.
    """
    law = MortalityLaw(by="sex" if factors else "population")
    return _graduation("gompertz", [law, *factors], options)


def makeham(factors: Sequence[RatingFactor] = (), **options: Unpack[Options]) -> Model:
    """`gompertz` plus a force that is the same at all ages."""
    law = MortalityLaw(makeham=True, by="sex" if factors else "population")
    return _graduation("makeham", [law, *factors], options)


def spline(factors: Sequence[RatingFactor] = (), **options: Unpack[Options]) -> Model:
    """`gompertz` plus a cubic spline in age, which bends only as far as the data ask."""
    bends = Departure(
        name="age_shape",
        axis="age",
        by="each-sex" if factors else "population",
        size=OFF_THE_LINE,
        length=25,
        noise=0.12,
    )
    return _graduation("spline", [*gompertz(factors).terms, bends], options)


def _graduation(name: str, terms: list[Term], options: Options) -> Model:
    return Model(name=name, terms=terms, likelihood="poisson", multipopulation=True).replace(**options)


GRADUATIONS = {factory.__name__: factory for factory in (gompertz, makeham, spline)}
