"""`Model`: a specification, its options, and the way to its PyMC graph."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict, TypeVar, Unpack

from bayesmort.data import MortalityData
from bayesmort.errors import notify
from bayesmort.models.compat import Shorthand, Smooth
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.groups import Groups
from bayesmort.models.likelihoods import LIKELIHOODS
from bayesmort.models.priors import Prior
from bayesmort.models.specification import Specification
from bayesmort.models.terms import Cohort, Covariate, Departure, Level, Period, Term, Trend
from bayesmort.models.terms.base import term_from

if TYPE_CHECKING:
    import pymc as pm

Table = Mapping[str, object]
Kind = TypeVar("Kind", bound=Term)


class _Fields(TypedDict, total=False):
    name: str | None
    terms: Sequence[Term | Table] | None
    likelihood: str | None
    link: str | None
    quantile: float | None
    dynamics: Dynamics | str | Table | None
    improvement: bool | None
    multipopulation: bool | None
    groups: Groups
    clip_cohorts: int | None
    priors: Mapping[str, Prior | Table] | None


class Options(_Fields, total=False):
    """The arguments of `Model`, which every named model takes too. None leaves an option as it is."""

    level: bool | None
    period: Sequence[Period | Table] | None
    cohort: Cohort | Table | None
    smooth: Smooth | Table | None
    pool_ages: bool | None
    shock_years: Sequence[int] | None
    covariates: Sequence[str | Covariate | Table] | None
    extra_terms: Sequence[Term | Table] | None


class Model(Specification):
    """link(rate) = a sum of terms, with a likelihood and priors. It is immutable and holds no data.

    Parameters
    ----------
    name : str
    terms : sequence of Term
        By default `Level()` and `Period()`: Lee-Carter.
    likelihood : str
        "negbin" (the default), "poisson", "binomial", "gaussian", "weighted", "lognormal", "quantile", or
        your own.
    link : {"log", "logit"}
        Whether the predictor is log m or logit q.
    quantile : float
        The level of the quantile likelihood.
    dynamics : Dynamics or str
        Of the period indices that have none of their own.
    improvement : bool
        Describes improvement rates, not rates.
    multipopulation : bool
        Whether it fits several populations together.
    groups : int or dict
        The group of each region or population, or a number of clusters.
    clip_cohorts : int
        Leaves out this many of the oldest and of the youngest cohorts.
    priors : dict
        Overrides, by the names that `print(model)` shows.
    level, period, cohort, smooth, pool_ages, shock_years, covariates
        Shorthand: each replaces the terms of its kind.
    extra_terms : sequence of Term
        Added to the others, as in `adaptive(extra_terms=[Mine()])`.

    Examples
    --------
    >>> Model(terms=[Level(), Period(), Cohort()]) == Model(cohort=Cohort())
    True
    """

    def __init__(
        self,
        *,
        level: bool | None = None,
        period: Sequence[Period | Table] | None = None,
        cohort: Cohort | Table | None = None,
        smooth: Smooth | Table | None = None,
        pool_ages: bool | None = None,
        shock_years: Sequence[int] | None = None,
        covariates: Sequence[str | Covariate | Table] | None = None,
        extra_terms: Sequence[Term | Table] | None = None,
        **options: Unpack[_Fields],
    ) -> None:
        fields: dict[str, object] = {key: value for key, value in options.items() if value is not None}
        values = (level, period, cohort, smooth, pool_ages, shock_years, covariates)
        shorthand = Shorthand(**dict(zip(Shorthand.model_fields, values, strict=True)))  # type: ignore[arg-type]
        given = options.get("terms")
        terms = [Level(), Period()] if given is None else [term_from(term) for term in given]
        terms = shorthand.applied_to(terms, bool(fields.get("multipopulation")))
        fields["terms"] = sorted([*terms, *map(term_from, extra_terms or ())], key=lambda term: term.order)
        if family := LIKELIHOODS.get(str(fields.get("likelihood"))):
            fields.setdefault("link", family.default_link)
        if isinstance(dynamics := fields.get("dynamics"), str):
            fields["dynamics"] = Dynamics.parse(dynamics)
        super().__init__(**fields)

    def replace(self, **options: Unpack[Options]) -> "Model":
        """A copy with other options; None keeps an option as it is."""
        changes = {key: value for key, value in options.items() if value is not None}
        fields = dict(self)
        if "likelihood" in changes and self.link == "log" == self.family.default_link:
            del fields["link"]
        model = Model(**{**fields, **changes})
        lost = {term.kind for term in self.terms} - {term.kind for term in model.terms}
        if "terms" not in changes or "name" in changes or not lost or self.name == "custom":
            return model
        notify(f"terms= replaces those of {self.name}, so this model is called custom: extra_terms= adds.")
        return model.model_copy(update={"name": "custom"})

    def _terms_of(self, kind: type[Kind]) -> tuple[Kind, ...]:
        return tuple(term for term in self.terms if isinstance(term, kind))

    @property
    def level(self) -> bool:
        """Whether it has an age profile."""
        return bool(self._terms_of(Level))

    @property
    def pool_ages(self) -> bool:
        """Whether the age profiles are pooled."""
        return any(level.pooled for level in self._terms_of(Level))

    @property
    def period(self) -> tuple[Period, ...]:
        """Its period terms."""
        return self._terms_of(Period)

    @property
    def cohort(self) -> Cohort | None:
        """Its cohort term."""
        return next(iter(self._terms_of(Cohort)), None)

    @property
    def smooth(self) -> Smooth | None:
        """Its trend with its departures."""
        trends, departures = self._terms_of(Trend), self._terms_of(Departure)
        return (
            Smooth(departures=departures, **trends[0].model_dump(include=set(Smooth.model_fields)))
            if trends and departures
            else None
        )

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Its covariate terms."""
        return self._terms_of(Covariate)

    def dynamics_of(self, term: Period | Cohort) -> Dynamics:
        """The process that this term's index follows here."""
        return term.dynamics or self.dynamics

    def build(self, data: MortalityData) -> "pm.Model":
        """The model on these data as an ordinary PyMC model."""
        from bayesmort.inference.building import build_graph

        return build_graph(self, data).model
