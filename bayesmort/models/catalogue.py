"""The named models. Every factory takes the fields of `Model` as options."""

import os
import tomllib
from collections.abc import Callable
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from bayesmort.errors import ModelError
from bayesmort.models.adaptive_model import adaptive
from bayesmort.models.model import Model
from bayesmort.models.terms import MEAN_REVERTING, Cohort, Dynamics, Period

LEVEL, SLOPE = Period(age="constant"), Period(age="linear")
JOINT = Dynamics(correlated=True)


def lee_carter(factors: int = 1, **options: Any) -> Model:
    if not isinstance(factors, Integral) or factors < 1:
        raise ModelError(f"Lee-Carter needs a whole number of factors, at least one, not {factors!r}.")
    period = [Period()] + [Period(scale="absolute")] * (factors - 1)
    return Model(name=f"lc{factors}" if factors > 1 else "lc", period=period).replace(**options)


def cbd(**options: Any) -> Model:
    return Model(name="cbd", level=False, period=[LEVEL, SLOPE], dynamics=JOINT).replace(**options)


def apc(**options: Any) -> Model:
    return Model(name="apc", period=[LEVEL], cohort=Cohort()).replace(**options)


def renshaw_haberman(**options: Any) -> Model:
    return Model(name="rh", cohort=Cohort()).replace(**options)


def m6(**options: Any) -> Model:
    return cbd(name="m6", cohort=Cohort()).replace(**options)


def m7(**options: Any) -> Model:
    return m6(name="m7", period=[LEVEL, SLOPE, Period(age="quadratic")]).replace(**options)


def m8(pivot: float | None = None, **options: Any) -> Model:
    return cbd(name="m8", cohort=Cohort(age="pivot", pivot=pivot)).replace(**options)


def plat(factors: int = 2, **options: Any) -> Model:
    if factors not in (2, 3):
        raise ModelError("Plat's model has 2 or 3 period terms.")
    period = [LEVEL, Period(age="falling"), Period(age="young")][:factors]
    return apc(name="plat", period=period, dynamics=JOINT).replace(**options)


def li_lee(**options: Any) -> Model:
    period = [Period(age_by="all", index_by="all"), Period(scale="absolute", dynamics=MEAN_REVERTING)]
    return Model(name="li-lee", period=period, multipopulation=True).replace(**options)


STRUCTURES = {
    "double": [Period(), Period()],
    "common": [Period(index_by="all"), Period()],
    "simple": [Period()],
    "division": [Period(index_by="group")],
    "one": [Period(index_by="all")],
}


def _subpopulations(name: str, /, shared_profile: bool = False, **options: Any) -> Model:
    family, structure = name.split("-")
    first, *rest = STRUCTURES[structure]
    if shared_profile:
        first = first.model_copy(update={"age_by": "all"})
    model = Model(name=name, period=[first, *rest], multipopulation=True, likelihood="poisson")
    if family == "m":
        model = model.replace(
            level=False, improvement=True, likelihood="gaussian", dynamics=Dynamics(integrated=False)
        )
    return model.replace(**options)


FACTORIES: dict[str, Callable[..., Model]] = {
    "lc": lee_carter,
    "lc2": partial(lee_carter, factors=2),
    "rh": renshaw_haberman,
    **{factory.__name__: factory for factory in (cbd, apc, m6, m7, m8, plat)},
    **{f"{f}-{s}": partial(_subpopulations, f"{f}-{s}") for f in "pm" for s in STRUCTURES},
    "li-lee": li_lee,
    "adaptive": adaptive,
}
NAMES = tuple(FACTORIES)


def named(source: str | os.PathLike[str], /, **options: Any) -> Model:
    """A model by its name, or from the `[model]` table of a TOML file."""
    options = {key: value for key, value in options.items() if value is not None}
    if source in FACTORIES:
        return FACTORIES[str(source)](**options)
    if Path(source).suffix != ".toml":
        raise ModelError(f"Unknown model {str(source)!r}: choose from {', '.join(NAMES)}, or a .toml file.")
    try:
        table = {**tomllib.loads(Path(source).read_text(encoding="utf-8-sig"))["model"]}
        if "period" in table:
            return Model(**{**table, **options})
        if (name := table.pop("name", None)) not in NAMES:
            raise ModelError(f"give period terms, or a name from {', '.join(NAMES)}.")
        return FACTORIES[name](**{**table, **options})
    except KeyError:
        raise ModelError(f"{source} has no [model] table.") from None
    except (OSError, ValueError, TypeError) as error:
        raise ModelError(f"{source}: {error}") from error
