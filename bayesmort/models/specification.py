"""Everything that a model says, as immutable fields that hold no data."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny

from bayesmort.data import MortalityData
from bayesmort.errors import ModelError, notify
from bayesmort.models.description import Description, Frozen, FrozenDict
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.groups import Groups
from bayesmort.models.improvements import Improvements
from bayesmort.models.likelihoods import LIKELIHOODS, Likelihood
from bayesmort.models.priors import Prior
from bayesmort.models.terms import CustomTerm, Level, Period, RatingFactor, Term
from bayesmort.models.terms.base import Context, term_from

AnyTerm = Annotated[SerializeAsAny[Term], BeforeValidator(term_from)]


class Specification(Description):
    """The fields of a `Model`, and what follows from them alone."""

    name: str = "custom"
    terms: tuple[AnyTerm, ...] = Field(min_length=1)
    likelihood: str = "negbin"
    link: Literal["log", "logit"] = "log"
    quantile: float = Field(default=0.5, gt=0, lt=1)
    dynamics: Dynamics = Dynamics()
    improvement: bool = False
    multipopulation: bool = False
    groups: Groups = None
    clip_cohorts: int = Field(default=0, ge=0)
    priors: Frozen[str, Prior] = FrozenDict()

    def __init__(self, **fields: object) -> None:
        super().__init__(**fields)
        if self.likelihood not in LIKELIHOODS:
            raise ModelError(
                f"No likelihood {self.likelihood!r} is registered: choose from {', '.join(LIKELIHOODS)}, or "
                "first run the code that defines it."
            )
        if self.improvement and (self.likelihood, self.link, self.shock_years) != ("gaussian", "log", ()):
            raise ModelError("Improvement-rate models are Gaussian, and take no link and no shock years.")
        if self.quantile != 0.5 and self.likelihood != "quantile":
            raise ModelError("A quantile level needs the quantile likelihood.")
        defaults = self._default_priors()
        if self.dynamics != Dynamics() and "kappa_sigma" not in defaults:
            raise ModelError(f"{self.name} has no period index for dynamics to act on: for those choose lc.")
        for name, prior in self.priors.items():
            if name not in defaults:
                raise ModelError(f"{self.name} has no prior {name!r}: choose from {', '.join(defaults)}.")
            if not prior.can_replace(defaults[name]):
                raise ModelError(f"The prior of {name} needs a support within that of {defaults[name]}.")

    @property
    def family(self) -> Likelihood:
        """The likelihood's arithmetic."""
        return (Improvements if self.improvement else LIKELIHOODS[self.likelihood])(self.link, self.quantile)

    @property
    def observable(self) -> str:
        """What the likelihood is a density of."""
        return self.family.observable

    @property
    def shock_years(self) -> tuple[int, ...]:
        """The years that are kept out of the trend."""
        return tuple(year for term in self.terms for year in term.unusual_years)

    @property
    def needs_priors(self) -> bool:
        """Whether it has no maximum-likelihood estimate, so that `baseline` is another model."""
        return any(term.needs_priors for term in self.terms)

    @property
    def needs_reference(self) -> bool:
        """Whether its rates are relative to those of another fit."""
        return any(term.is_reference for term in self.terms)

    @property
    def is_graduation(self) -> bool:
        """Whether its rates go by age alone. It then fits any number of populations."""
        return any(term.is_law for term in self.terms)

    @property
    def rating_factors(self) -> tuple[RatingFactor, ...]:
        """Its rating factors."""
        return tuple(term for term in self.terms if isinstance(term, RatingFactor))

    @property
    def baseline(self) -> Self:
        """The model that a point fit estimates: itself, or Lee-Carter with one beta and kappa for all."""
        if not self.needs_priors:
            return self
        period = Period(age_by="all", index_by="all") if self.multipopulation else Period()
        kept = tuple(term for term in self.terms if term.in_baseline)
        if all(isinstance(term, CustomTerm) for term in self.terms if term.needs_priors):
            name, terms = (
                "unpenalised",
                tuple(term for term in self.terms if not term.needs_priors) or (Level(),),
            )
        elif self.needs_reference:
            name, terms = "ratio", kept
        elif self.is_graduation:
            name, terms = "gompertz", kept
        else:
            name, terms = "lc", (Level(), period, *kept)
        return self.model_copy(update={"name": name, "terms": terms, "priors": {}, "groups": None})

    def method_for(self, asked: str) -> str:
        """The method by which it is fitted: the one asked for, or "point" if it has no posterior."""
        if asked == "point" or all(term.has_posterior for term in self.terms):
            return asked
        notify(f"{self.name} has no posterior, so it gets a point fit, with its published intervals.")
        return "point"

    def for_data(self, data: MortalityData) -> Self:
        """The model as it is fitted to these data, with every choice that its terms leave to them made."""
        return self.model_copy(update={"terms": tuple(term.for_data(data) for term in self.terms)})

    def reopened(self) -> Self:
        """A fitted model with those choices undone, for a saved fit that lacks the one requested."""
        return self.model_copy(update={"terms": tuple(term.reopened() for term in self.terms)})

    def placed_terms(self) -> Iterator[tuple[Term, Context]]:
        """Each term, with its place among the others."""
        extra = self.family.extra
        for position, term in enumerate(self.terms):
            yield term, Context(self.terms, position, self.dynamics, self.multipopulation, extra)

    def _default_priors(self) -> dict[str, Prior]:
        priors = {
            name: prior for term, place in self.placed_terms() for name, prior in term.priors(place).items()
        }
        if self.family.extra and self.family.extra_prior:
            priors[self.family.extra] = priors.pop(self.family.extra, self.family.extra_prior)
        return priors

    @property
    def all_priors(self) -> dict[str, Prior]:
        """Every prior of this model, by the name that overrides it."""
        return self._default_priors() | self.priors

    def describe(self) -> str:
        """The equation, dynamics and priors, as text."""
        equation = " + ".join(term.formula(place) for term, place in self.placed_terms())
        lines = [f"{self.name}: {self.family.target} = {equation}", f"likelihood: {self.likelihood}"]
        lines += filter(None, (term.process(place) for term, place in self.placed_terms()))
        return "\n".join(lines + [f"{name} ~ {prior}" for name, prior in self.all_priors.items()])

    __str__ = __repr__ = describe
