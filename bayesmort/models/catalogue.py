"""The named models. Every factory takes the arguments of `Model` as options."""

import os
from collections.abc import Callable
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Unpack

from bayesmort.errors import ModelError
from bayesmort.files import read_toml
from bayesmort.models.adaptive.joint import joint, relative
from bayesmort.models.adaptive.one_population import adaptive
from bayesmort.models.dynamics.specification import MEAN_REVERTING, Dynamics
from bayesmort.models.graduations import GRADUATIONS
from bayesmort.models.model import Model, Options
from bayesmort.models.terms import Cohort, Level, MatchedPeriod, Period, Principal

FLAT, SLOPE = Period(age="constant"), Period(age="linear")
CORRELATED = Dynamics(correlated=True)


def lee_carter(factors: int = 1, **options: Unpack[Options]) -> Model:
    """alpha(x) + beta(x) kappa(t), with as many products as `factors`."""
    if not isinstance(factors, Integral) or factors < 1:
        raise ModelError(f"Lee-Carter needs a whole number of factors, at least one, not {factors!r}.")
    terms = [Level(), Period(), *[Period(scale="absolute")] * (factors - 1)]
    return Model(name=f"lc{factors}" if factors > 1 else "lc", terms=terms).replace(**options)


def cbd(**options: Unpack[Options]) -> Model:
    """Cairns, Blake and Dowd's line in age, for older ages: kappa1(t) + (x - mean age) kappa2(t)."""
    return Model(name="cbd", terms=[FLAT, SLOPE], dynamics=CORRELATED).replace(**options)


def apc(**options: Unpack[Options]) -> Model:
    """Age, period and cohort: alpha(x) + kappa(t) + gamma(t - x)."""
    return Model(name="apc", terms=[Level(), FLAT, Cohort()]).replace(**options)


def renshaw_haberman(**options: Unpack[Options]) -> Model:
    """Lee-Carter plus a cohort effect."""
    return Model(name="rh", terms=[Level(), Period(), Cohort()]).replace(**options)


def m6(**options: Unpack[Options]) -> Model:
    """`cbd` plus a cohort effect."""
    return Model(name="m6", terms=[FLAT, SLOPE, Cohort()], dynamics=CORRELATED).replace(**options)


def m7(**options: Unpack[Options]) -> Model:
    """`m6` plus a term that is quadratic in age."""
    terms = [FLAT, SLOPE, Period(age="quadratic"), Cohort()]
    return Model(name="m7", terms=terms, dynamics=CORRELATED).replace(**options)


def m8(pivot: float | None = None, **options: Unpack[Options]) -> Model:
    """`cbd` plus a cohort effect that fades to nothing at the age `pivot`, by default the oldest."""
    terms = [FLAT, SLOPE, Cohort(age="pivot", pivot=pivot)]
    return Model(name="m8", terms=terms, dynamics=CORRELATED).replace(**options)


def plat(factors: int = 2, **options: Unpack[Options]) -> Model:
    """Plat's model: `apc` plus a slope in age and, with three `factors`, a term for the young."""
    if factors not in (2, 3):
        raise ModelError("Plat's model has 2 or 3 period terms.")
    period = [FLAT, Period(age="falling"), Period(age="young")][:factors]
    return Model(name="plat", terms=[Level(), *period, Cohort()], dynamics=CORRELATED).replace(**options)


def li_lee(**options: Unpack[Options]) -> Model:
    """Li and Lee's coherent model: a factor shared by all populations, and one each that reverts."""
    terms = [Level(), Period(age_by="all", index_by="all"), Period(scale="absolute", dynamics=MEAN_REVERTING)]
    return Model(name="li-lee", terms=terms, multipopulation=True).replace(**options)


def lee_miller(**options: Unpack[Options]) -> Model:
    """Lee-Carter matched to each year's life expectancy, leaving from the observed rates. A point fit."""
    return Model(name="lee-miller", terms=[Level(), MatchedPeriod()], likelihood="poisson").replace(**options)


def hyndman_ullah(components: int = 6, decay: float = 0.1, **options: Unpack[Options]) -> Model:
    """Principal components of smoothed rates, with recent years weighted most. A point fit."""
    terms = [Level(), Principal(components=components, decay=decay)]
    return Model(name="hyndman-ullah", terms=terms, likelihood="poisson").replace(**options)


def product_ratio(components: int = 6, decay: float = 0.1, **options: Unpack[Options]) -> Model:
    """`hyndman_ullah` for the populations' geometric mean, and for their ratios to it, which revert."""
    parts = [Principal(of=part, components=components, decay=decay) for part in ("product", "ratio")]
    model = Model(name="product-ratio", terms=[Level(), *parts], likelihood="poisson", multipopulation=True)
    return model.replace(**options)


STRUCTURES = {
    "double": [Period(), Period()],
    "common": [Period(index_by="all"), Period()],
    "simple": [Period()],
    "division": [Period(index_by="group")],
    "one": [Period(index_by="all")],
}


def _subpopulations(name: str, /, shared_profile: bool = False, **options: Unpack[Options]) -> Model:
    family, structure = name.split("-")
    first, *rest = STRUCTURES[structure]
    if shared_profile:
        first = first.model_copy(update={"age_by": "all"})
    model = Model(name=name, terms=[Level(), first, *rest], multipopulation=True, likelihood="poisson")
    if family == "m":
        noise = Dynamics(integrated=False)
        model = model.replace(level=False, improvement=True, likelihood="gaussian", dynamics=noise)
    return model.replace(**options)


FACTORIES: dict[str, Callable[..., Model]] = {
    "lc": lee_carter,
    "lc2": partial(lee_carter, factors=2),
    "rh": renshaw_haberman,
    **{factory.__name__: factory for factory in (cbd, apc, m6, m7, m8, plat)},
    **{f"{f}-{s}": partial(_subpopulations, f"{f}-{s}") for f in "pm" for s in STRUCTURES},
    "li-lee": li_lee,
    "lee-miller": lee_miller,
    "hyndman-ullah": hyndman_ullah,
    "product-ratio": product_ratio,
    "adaptive": adaptive,
    "joint": joint,
}
NAMES = tuple(FACTORIES)
"""The models that forecast from their own data. `relative` and the graduations have names too."""
_ALL: dict[str, Callable[..., Model]] = {**FACTORIES, "relative": relative, **GRADUATIONS}


def named(source: str | os.PathLike[str], /, **options: object) -> Model:
    """A model by its name, or from the `[model]` table of a TOML file.

    Parameters
    ----------
    source : str or path
        One of `NAMES`, relative, gompertz, makeham or spline; or a .toml file.
    **options
        The arguments of the model's factory, which override the file's.
    """
    options = {key: value for key, value in options.items() if value is not None}
    if source in _ALL:
        return _ALL[str(source)](**options)
    if Path(source).suffix != ".toml":
        raise ModelError(f"Unknown model {str(source)!r}: choose from {', '.join(_ALL)}, or a .toml file.")
    if not isinstance(table := read_toml(source, ModelError).get("model"), dict):
        raise ModelError(f"{source} has no [model] table.")
    try:
        if "period" in table or "terms" in table:
            return Model(**{**table, **options})
        if (name := table.pop("name", None)) not in tuple(_ALL):
            raise ModelError(f"give terms or period terms, or a name from {', '.join(_ALL)}.")
        return _ALL[name](**{**table, **options})
    except (ValueError, TypeError) as error:
        raise ModelError(f"{source}: {error}") from error
