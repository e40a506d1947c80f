"""`joint`, the default for several populations, and `relative`, for a small one beside a reference.

`benchmarks/joint_priors.py` derives the hyperparameters of the difference between the sexes. Those of regions
only set shapes and starting sizes, as each fit learns its scales.
"""

from collections.abc import Sequence
from typing import Unpack

from bayesmort.models.adaptive.one_population import COHORT_FADE, SHOCKS, trend_and_departures
from bayesmort.models.ages import by_knot
from bayesmort.models.model import Model, Options
from bayesmort.models.terms import CensusBreaks, Departure, Level, RatingFactor, Reference

# Places differ most in the mortality of young adults, and converge at the oldest ages. But there the
# differences move most, as the counts of the very old are the least exact.
BY_PLACE, DRIFT_BY_PLACE = by_knot(1, 1.4, 1.2, 0.6, 0.4), by_knot(1, 1.4, 1.1, 0.8, 1)


def _difference(name: str, by: str, **shape: object) -> Departure:
    """A difference between populations. It is stationary, so it stays bounded."""
    return Departure(**{"name": name, "by": by, "integrated": False, "size": BY_PLACE, **shape})  # type: ignore[arg-type]


BY_SEX = by_knot(0.274, 1.81, 1, 0.58, 0.211)
SEXES = (
    _difference(
        "sex_trend",
        "sex",
        size=BY_SEX,
        length=23.1,
        rank=5,
        wave=0.365,
        slow=0.0536,
        noise=0.00381,
        persistence=0.975,
    ),
    _difference(
        "sex_generation",
        "sex",
        axis="cohort",
        size=(1,) * 12,
        wave=0.0503,
        noise=0.002,
        persistence=0.91,
        fade=COHORT_FADE,
    ),
)
REGIONS = (
    _difference("region_level", "region", axis="age", noise=0.08),
    _difference("region_shape", "region", axis="age", length=25, nugget=0.1, rank=7, noise=0.06),
    _difference(
        "region_trend",
        "region",
        size=DRIFT_BY_PLACE,
        length=40,
        rank=2,
        wave=0.04,
        slow=0.02,
        noise=0.004,
        persistence=0.97,
    ),
    _difference("region_sex_shape", "region-sex", axis="age", length=30, rank=3, noise=0.06),
    _difference("region_sex_trend", "region-sex", slow=0.04, noise=0.004, persistence=0.98),
)
DISTRICTS = (
    _difference("group_shape", "group", axis="age", length=30, rank=5, noise=0.06),
    _difference(
        "group_trend", "group", length=40, rank=2, slow=0.04, wave=0.02, noise=0.004, persistence=0.98
    ),
)
PORTFOLIO = (
    _difference("book_shape", "population", axis="age", length=40, rank=3, noise=0.05),
    _difference("book_trend", "population", slow=0.06, noise=0.002, persistence=0.99),
)


def joint(**options: Unpack[Options]) -> Model:
    """`adaptive` for several populations: its surface for all, and bounded differences between them.

    Terms that the data give nothing to tell apart are left out. `groups` nests regions in districts.
    """
    level, shocks = Level(by="sex", smooth=True, name="level"), SHOCKS.model_copy(update={"by": "all"})
    terms = [level, *trend_and_departures(), *SEXES, *DISTRICTS, *REGIONS, shocks, CensusBreaks()]
    return Model(name="joint", terms=terms, multipopulation=True).replace(**options)


def relative(factors: Sequence[RatingFactor] = (), **options: Unpack[Options]) -> Model:
    """A reference's rates times a ratio that is smooth in age and wanders slowly: see `fit(reference=)`.

    Each population has its own ratio. With rating `factors` each sex has, and their levels multiply it.
    """
    if not factors:
        return Model(name="relative", terms=[Reference(), *PORTFOLIO]).replace(**options)
    by_sex = [term.model_copy(update={"by": "each-sex"}) for term in PORTFOLIO]
    return Model(name="relative", terms=[Reference(by="sex"), *by_sex, *factors]).replace(**options)
