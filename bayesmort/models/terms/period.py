"""A period term beta(x) kappa(t)."""

from typing import Literal

from bayesmort.models.ages import AgeFunction, basis_of, fixed_function, is_estimated
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Frame
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Term
from bayesmort.models.terms.indices import Indices, factor_formula, index_priors


class Period(Term, kind="period"):
    """An age function times an index of time.

    Parameters
    ----------
    age : str, callable or AgeTable
        Estimated: "free", or "smooth" (a cubic spline). Fixed: "constant" 1, "linear" x - mean(x),
        "quadratic" its centred square, "falling" mean(x) - x, "young" the positive part of that, or
        "pivot" `pivot` - x. Or your own function of an array of ages, which returns a value for each (a
        fixed function) or a row for each (a basis, whose coefficients are estimated).
    age_by, index_by : {"population", "group", "all"}
        Who has their own beta, and their own kappa.
    scale : {"sum", "absolute"}
        Whether an estimated beta is reported with its sum, or its sum of absolute values, equal to one.
    dynamics : Dynamics, optional
        Overrides the model's.

    Examples
    --------
    >>> import numpy as np
    >>> hump = Period(age=lambda x: np.exp(-(((x - 22) / 6) ** 2)))
    """

    order = 2
    age: AgeFunction = "free"
    pivot: float | None = None
    age_by: Literal["population", "group", "all"] = "population"
    index_by: Literal["population", "group", "all"] = "population"
    scale: Literal["sum", "absolute"] = "sum"
    dynamics: Dynamics | None = None

    @property
    def uses_groups(self) -> bool:
        return "group" in (self.age_by, self.index_by)

    def priors(self, context: Context) -> dict[str, Prior]:
        dynamics = self.dynamics or context.dynamics
        priors = index_priors("kappa", self.age, dynamics, Prior("Normal", mu=0, sigma=0.05))
        if context.multipopulation and self.index_by != "all":
            priors["kappa_correlation"] = Prior("Beta", alpha=2, beta=3)
        if context.dynamics.correlated and len(_periods(context)) > 1:
            priors["kappa_coupling"] = Prior("Normal", mu=0, sigma=1)
            if context.dynamics.vector:
                priors["kappa_lag"] = Prior("Normal", mu=0, sigma=0.25)
        return priors

    def formula(self, context: Context) -> str:
        number = _number(context, context.position)
        return factor_formula(self.age, f"beta{number}", f"kappa{number}(t)")

    def process(self, context: Context) -> str:
        return f"kappa{_number(context, context.position)}(t) ~ {self.dynamics or context.dynamics}"

    def bind(self, frame: Frame, context: Context) -> Component | None:
        """Terms with correlated innovations are one process, which the first of them carries."""
        periods = _periods(context)
        together = [
            at for at, term in periods.items() if term.dynamics is None and context.dynamics.correlated
        ]
        if len(together) < 2 or context.position not in together:
            factor = self._factor(frame, context, context.position)
            return Indices(factor.index_name, "kappa", [factor], frame)
        if context.position != together[0]:
            return None
        return Indices("kappa", "kappa", [periods[at]._factor(frame, context, at) for at in together], frame)

    def _factor(self, frame: Frame, context: Context, position: int) -> Factor:
        number = _number(context, position)
        return Factor(
            age_name=f"beta{number}",
            index_name=f"kappa{number}",
            fixed=fixed_function(self.age, frame.ages, self.pivot),
            basis=basis_of(self.age, frame.ages),
            age_rows=frame.rows(self.age_by if is_estimated(self.age) else "all"),
            index_rows=frame.rows(self.index_by),
            axis="year",
            times=frame.time.years,
            dynamics=self.dynamics or context.dynamics,
            sums_to_one=self.scale == "sum",
        )


def _periods(context: Context) -> dict[int, Period]:
    return {position: term for position, term in enumerate(context.terms) if isinstance(term, Period)}


def _number(context: Context, position: int) -> str:
    """What follows beta and kappa in the names of this term: nothing if it is the only one."""
    positions = list(_periods(context))
    return str(positions.index(position) + 1) if len(positions) > 1 else ""
