"""A cohort term beta(x) gamma(t - x)."""

import numpy as np

from bayesmort.models.ages import AgeFunction, basis_of, fixed_function, is_estimated
from bayesmort.models.dynamics.specification import MEAN_REVERTING, Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Frame
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Term
from bayesmort.models.terms.indices import Indices, factor_formula, index_priors


class Cohort(Term, kind="cohort"):
    """An age function times an index of the year of birth, with one index for each population.

    A cell that spans several years of birth takes the mean of their effects.

    Parameters
    ----------
    age, pivot
        As for `Period`.
    dynamics : Dynamics
        Over years of birth. It also generates the cohorts not yet observed.
    """

    order = 4
    age: AgeFunction = "constant"
    pivot: float | None = None
    dynamics: Dynamics = MEAN_REVERTING

    def priors(self, context: Context) -> dict[str, Prior]:
        priors = index_priors("gamma", self.age, self.dynamics, Prior("Normal", mu=0, sigma=0.02))
        if self.dynamics == MEAN_REVERTING:  # neighbouring cohorts are alike: seldom negatively correlated
            priors["gamma_ar"] = Prior("Beta", alpha=9, beta=3)
        return priors

    def formula(self, context: Context) -> str:
        return factor_formula(self.age, "beta_cohort", "gamma(t-x)")

    def process(self, context: Context) -> str:
        return f"gamma(t-x) ~ {self.dynamics}"

    def bind(self, frame: Frame, context: Context) -> Component:
        youngest, seen = frame.cells().youngest_cohorts, frame.used.any(axis=0)
        oldest = youngest + 1 - np.count_nonzero(frame.cohort_shares, axis=1)[:, None]
        factor = Factor(
            age_name="beta_cohort",
            index_name="gamma",
            fixed=fixed_function(self.age, frame.ages, self.pivot),
            basis=basis_of(self.age, frame.ages),
            age_rows=frame.rows("population" if is_estimated(self.age) else "all"),
            index_rows=frame.rows("population"),
            axis="cohort",
            times=np.arange(oldest[seen].min(), youngest[seen].max() + 1),
            dynamics=self.dynamics,
        )
        return Indices("gamma", "gamma", [factor], frame)
