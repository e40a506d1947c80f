"""The options of `Model` that are shorthand for terms, in which the first fit files were written."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from bayesmort.errors import ModelError
from bayesmort.models.ages import KNOTS, ByKnot
from bayesmort.models.description import Description
from bayesmort.models.terms import Cohort, Covariate, Departure, Level, Outlook, Period, Shock, Term, Trend
from bayesmort.models.terms.vintages import Dated, Vintage

__all__ = ["KNOTS", "Departure", "Shorthand", "Smooth"]


class Smooth(Dated):
    """A surface that takes the place of the period terms: a smooth level, a `Trend` and `Departure` terms.

    Parameters
    ----------
    improvement : tuple of float
        The long-run yearly change of the predictor at each of `KNOTS`.
    departures : tuple of Departure
    wander, vintage, outlook
        Those of the `Trend`.
    """

    improvement: ByKnot
    departures: tuple[Departure, ...] = Field(min_length=1)
    wander: float = Field(default=0, ge=0)
    vintage: Vintage = None
    outlook: Outlook | None = None


class Shorthand(Description):
    """The options that stand for terms."""

    level: bool | None = None
    period: tuple[Period, ...] | None = None
    cohort: Cohort | None = None
    smooth: Smooth | None = None
    pool_ages: bool | None = None
    shock_years: tuple[int, ...] | None = None
    covariates: tuple[str | Covariate, ...] | None = None

    def applied_to(self, terms: list[Term], multipopulation: bool) -> list[Term]:
        """Each option that is given replaces the terms of its kind."""

        def put(new: Iterable[Term], *kinds: type[Term]) -> None:
            terms[:] = [*(term for term in terms if not isinstance(term, kinds)), *new]

        if self.period is not None:
            put(self.period, Period)
        if self.smooth is not None:
            level = Level(smooth=True, name="level", by="all" if multipopulation else "population")
            trend = Trend(**self.smooth.model_dump(exclude={"departures"}))
            put([level, trend, *self.smooth.departures], Level, Period, Trend, Departure)
        if self.level is False:
            put([], Level)
        elif self.level and not any(isinstance(term, Level) for term in terms):
            put([Level()])
        if self.pool_ages is not None:
            if self.pool_ages and not any(isinstance(term, Level) for term in terms):
                raise ModelError("Pooling age profiles needs a multipopulation model with a level alpha(x).")
            pooled = {"pooled": self.pool_ages}
            put([term.model_copy(update=pooled) for term in terms if isinstance(term, Level)], Level)
        if self.cohort is not None:
            put([self.cohort], Cohort)
        if self.shock_years is not None:
            shared = any(isinstance(term, Level) and term.by != "population" for term in terms)
            before = next((term for term in terms if isinstance(term, Shock)), Shock())
            by: Literal["all", "population"] = "all" if shared else "population"
            shock = Shock(years=self.shock_years, by=by, fade=before.fade, find=before.find)
            put([shock] if shock.years or shock.find else [], Shock)
        if self.covariates is not None:
            put([Covariate(one) if isinstance(one, str) else one for one in self.covariates], Covariate)
        return sorted(terms, key=lambda term: term.order)
