"""Principal components of smoothed log rates: the functional methods of Hyndman and his co-authors."""

from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from bayesmort.data.grid import Flags, Floats
from bayesmort.errors import DataError
from bayesmort.models.arrays import Draws
from bayesmort.models.dynamics.choosing import chosen_dynamics
from bayesmort.models.dynamics.classical import estimated_process
from bayesmort.models.dynamics.series import continued
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Frame, Future
from bayesmort.models.terms.base import Component, Context, Term
from bayesmort.models.terms.resampling import Resampling
from bayesmort.models.terms.smoothing import smoothed_log_rates

NAMES = {"rates": ("beta", "kappa"), "product": ("beta", "kappa"), "ratio": ("ratio_beta", "ratio_kappa")}
FEWEST_YEARS = 4


class Principal(Term, kind="principal"):
    """The leading principal components of the yearly curves of smoothed log rates.

    Each component's scores follow an ARIMA process that is chosen for them.

    Parameters
    ----------
    of : {"rates", "product", "ratio"}
        Each population's rates, the geometric mean over populations, or each one's ratio to that mean.
        The scores of ratios are stationary, so that populations do not drift apart.
    components : int
        How many, if the data have the ages and years for them.
    decay : float
        The share by which a year counts less than the next in the mean curve and the components.
    """

    order = 1
    has_posterior = False
    of: Literal["rates", "product", "ratio"] = "rates"
    components: int = Field(default=6, ge=1)
    decay: float = Field(default=0.1, ge=0, lt=1)

    def formula(self, context: Context) -> str:
        beta, kappa = NAMES[self.of]
        return f"sum of {self.components} {beta}_k(x) {kappa}_k(t)"

    def process(self, context: Context) -> str:
        process = "a stationary ARMA" if self.of == "ratio" else "an ARIMA"
        return f"{NAMES[self.of][1]}_k(t) ~ {process} process, chosen for each k"

    def bind(self, frame: Frame, context: Context) -> Component:
        terms = sum(isinstance(term, Principal) for term in context.terms)
        return _Components(self, frame, most=max((len(frame.ages) - 1) // terms, 1))


_curves = lru_cache(maxsize=1)(smoothed_log_rates)  # the product and the ratios share them


class _Components(Resampling):
    def __init__(self, term: Principal, frame: Frame, most: int) -> None:
        self.term, self.rows = term, frame.rows("all" if term.of == "product" else "population")
        self.known: Flags = np.logical_and.reduce(frame.used.sum(axis=1) > 1)
        self.ordinary = self.known & ~frame.shocked
        if self.ordinary.sum() < FEWEST_YEARS:
            raise DataError(
                f"Principal components need {FEWEST_YEARS} years, outside shock years, in which every "
                "population has two or more ages: select more."
            )
        beta, kappa = NAMES[term.of]
        shape = None, None, self.rows, self.rows, "year", frame.time.years, Dynamics()
        count = min(term.components, self.ordinary.sum() - 2, most)
        factors = [Factor(f"{beta}{k}", f"{kappa}{k}", *shape) for k in range(1, count + 1)]
        super().__init__(kappa, kappa, factors, frame)

    @cached_property
    def _weights(self) -> Floats:
        """Of the known periods. Shock years have none."""
        years = self.times[self.known]
        weights = (1 - self.term.decay) ** (years[-1] - years) * self.ordinary[self.known]
        return weights / weights.sum()

    @cached_property
    def _centred(self) -> tuple[Floats, Floats]:
        """Each population's mean curve, and the curves (row, known period, age) that this term describes."""
        curves = _curves(self.frame)[:, self.known]
        level = self._weights @ curves
        own = curves - level[:, None]
        common = own.mean(axis=0, keepdims=True)
        return level, {"rates": own, "product": common, "ratio": own - common}[self.term.of]

    def classical_estimate(self) -> Draws:
        level, curves = self._centred
        axes = np.linalg.svd(curves * self._weights[:, None], full_matrices=False).Vh
        values = {"alpha": level[None]}
        for factor, beta in zip(self.factors, axes.swapaxes(0, 1), strict=False):
            beta = beta * np.where(beta.sum(axis=1, keepdims=True) < 0, -1, 1)
            scores = np.einsum("rta,ra->rt", curves, beta)
            kappa = np.array([np.interp(self.times, self.times[self.known], row) for row in scores])
            values |= {factor.age_name: beta[None], factor.index_name: kappa[None]}
        return values

    def project(self, draws: Draws, future: Future) -> Draws:
        paths, residuals = {}, self._centred[1].mT
        for factor in self.factors:
            beta, kappa = draws[factor.age_name], draws[factor.index_name]
            paths[factor.index_name] = self._scores(factor.index_name, kappa, future)
            residuals = residuals - beta[0][..., None] * kappa[0][:, None, self.known]
        return paths | self.resampled(residuals[..., self.ordinary[self.known]], future)

    def _scores(self, name: str, fitted: Floats, future: Future) -> Floats:
        """One component's scores (path, row, period), carried on."""
        rows, end = [], np.flatnonzero(self.ordinary)[-1] + 1
        idle = len(self.times) - end  # the last periods, if they are shocks or gaps, are simulated too
        for label, scores in zip(self.rows.labels, fitted[0, :, None, :end], strict=True):
            informed = self.ordinary[None, :end]
            dynamics = chosen_dynamics(np.where(informed, scores, np.nan)[0], self.term.of == "ratio")
            process, past, _ = estimated_process(name, dynamics, scores, informed, correlated=False)
            innovations = future.innovations(f"{name} {label}", idle + future.steps, 1)
            past = np.broadcast_to(past, (future.paths, *past.shape))
            rows.append(continued(dynamics, process, past, innovations)[..., idle:])
        return np.concatenate([fitted, np.concatenate(rows, axis=1)], axis=-1)
