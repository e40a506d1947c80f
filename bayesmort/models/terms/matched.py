"""Lee and Miller's period term, whose index reproduces each year's life expectancy."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.selection import listing
from bayesmort.lifetable.within import years_lived
from bayesmort.models.arrays import Draws
from bayesmort.models.dynamics.classical import estimated_process
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import Frame, Future
from bayesmort.models.terms.base import Component, Context, Term
from bayesmort.models.terms.resampling import Resampling

MATCHING_STEPS, LONGEST_STEP, NUDGE = 50, 0.3, 1e-5
MATCHED_WITHIN, LARGEST_BIAS = 1e-7, 0.2  # years


class MatchedPeriod(Term, kind="matched-period"):
    """beta(x) kappa(t) by least squares, with kappa then moved to match each year's life expectancy.

    Forecasts leave from the observed rates. Their intervals count the steps of a random walk, the error of
    its drift, and the residuals.
    """

    order = 1
    has_posterior = False
    jump_off = "observed"

    def formula(self, context: Context) -> str:
        return "beta(x) kappa(t)"

    def process(self, context: Context) -> str:
        return f"kappa(t) matches life expectancy, and follows an {Dynamics()}"

    def bind(self, frame: Frame, context: Context) -> Component:
        rows = frame.rows("population")
        factor = Factor("beta", "kappa", None, None, rows, rows, "year", frame.time.years, Dynamics())
        return _Matched("kappa", "kappa", [factor], frame)


class _Estimate(NamedTuple):
    """One population's parameters, and the years whose life expectancy no kappa gives."""

    alpha: Floats
    beta: Floats
    kappa: Floats
    unmatched: Integers


class _Matched(Resampling):
    @cached_property
    def _estimates(self) -> list[_Estimate]:
        return [self._estimate(row) for row in range(len(self.frame.used))]

    def classical_estimate(self) -> Draws:
        names = "alpha", "beta", "kappa"
        return {name: np.array([getattr(one, name) for one in self._estimates])[None] for name in names}

    def _estimate(self, row: int) -> _Estimate:
        frame, used = self.frame, self.frame.used[row]
        ages, years = used.any(axis=1), used.any(axis=0)
        observed = np.where(used, frame.data.central_rates().values[row], np.nan)[ages][:, years]
        positive = observed
        if frame.data.has_counts:  # a cell with no deaths is given half of one
            half = 0.5 / np.where(used, frame.data.central_exposure.values[row], np.nan)[ages][:, years]
            positive = np.where(observed == 0, half, observed)
        alpha, beta, kappa = _least_squares(np.log(positive))
        widths = frame.data.age_widths if (observed[-1] != 0).all() else frame.widths
        matched = _matching(alpha, beta, kappa, observed.T, widths[ages])
        unmatched = frame.time.years[years][np.isnan(matched)]
        matched = np.where(np.isnan(matched), kappa, matched)
        alpha, beta = (np.interp(frame.ages, frame.ages[ages], x) for x in (alpha, beta))
        kappa = np.interp(frame.time.years, frame.time.years[years], matched)
        centred = (kappa - kappa.mean()) * beta.sum()
        return _Estimate(alpha + beta * kappa.mean(), beta / beta.sum(), centred, unmatched)

    def project(self, draws: Draws, future: Future) -> Draws:
        """Each path also draws its own error in the drift, and residuals."""
        kappa, informed = super().project(draws, future)["kappa"], self._informed()
        process = estimated_process("kappa", self.dynamics, draws["kappa"][0], informed, correlated=False)[0]
        first, last = np.array([np.flatnonzero(row)[[0, -1]] for row in informed]).T
        error = np.diag(process.factor) / np.sqrt(last - first)
        error = error * future.innovations("kappa drift", 1, len(error))[0]
        ahead = np.arange(len(self.times), future.time.count) - last[:, None]
        kappa[..., len(self.times) :] += error[..., None] * ahead
        alpha, beta, fitted = (draws[name][0] for name in ("alpha", "beta", "kappa"))
        rates = self.frame.data.central_rates().values
        seen = self.frame.used & (rates > 0)
        residuals = np.log(np.where(seen, rates, 1)) - alpha[..., None] - beta[..., None] * fitted[:, None]
        return {"kappa": kappa} | self.resampled((residuals * seen)[..., informed.any(axis=0)], future)

    def cautions(self, draws: Draws) -> list[str]:
        unmatched = [
            f"Do not rely on this forecast for {label}: the ages show no common trend, so no kappa gives the "
            f"life expectancy of {listing(map(str, one.unmatched), 4)}. Those years keep their least-squares "
            "kappa. Use more years, pool ages, or choose adaptive."
            for label, one in zip(self.frame.data.populations, self._estimates, strict=True)
            if len(one.unmatched)
        ]
        return [*unmatched, *self._bias_at_the_start(draws)]

    def _bias_at_the_start(self, draws: Draws) -> list[str]:
        """The fitted rate stands in for an observed zero, while the rates that chance raised are kept."""
        alpha, beta, kappa = (draws[name][0] for name in ("alpha", "beta", "kappa"))
        fitted, rates = np.exp(alpha + beta * kappa[:, -1:]), self.frame.data.central_rates().values[..., -1]
        observed, start = np.where(rates >= 0, rates, fitted), np.where(rates > 0, rates, fitted)
        bias = (years_lived(observed, self.frame.widths) - years_lived(start, self.frame.widths)).max()
        if bias <= LARGEST_BIAS:
            return []
        return [
            "A forecast from the observed rates is biased here: ages with no deaths in the last year take "
            f"fitted rates, which lowers life expectancy by {bias:.1f} years. Pool ages with --age-groups."
        ]


def _least_squares(log_m: Floats) -> tuple[Floats, Floats, Floats]:
    """alpha, beta and kappa from the first singular vectors, with missing cells set to the fit in turn."""
    missing = np.isnan(log_m)
    fitted = np.nanmean(log_m, axis=1, keepdims=True)
    for _ in range(MATCHING_STEPS if missing.any() else 1):
        filled = np.where(missing, fitted, log_m)
        alpha = filled.mean(axis=1)
        left, sizes, right = np.linalg.svd(filled - alpha[:, None], full_matrices=False)
        beta, kappa = left[:, 0] * np.sqrt(len(left)), right[0] * sizes[0] / np.sqrt(len(left))
        fitted = alpha[:, None] + np.outer(beta, kappa)
    return alpha, beta, kappa


def _matching(alpha: Floats, beta: Floats, kappa: Floats, observed: Floats, widths: Floats) -> Floats:
    """By Newton's method, the index that gives the life expectancy of each row of `observed`, or NaN."""

    def expectancy(index: Floats) -> Floats:
        fitted = np.exp(alpha + np.outer(index, beta))
        return years_lived(np.where(np.isnan(observed), unseen, fitted), widths)

    unseen = np.exp(alpha + np.outer(kappa, beta))
    target = years_lived(np.where(np.isnan(observed), unseen, observed), widths)
    for _ in range(MATCHING_STEPS):
        found = expectancy(kappa)
        if not (open_ := ~(np.abs(target - found) < MATCHED_WITHIN)).any():
            break
        step = (target - found) * NUDGE / (expectancy(kappa + NUDGE) - found)
        kappa = kappa + np.where(open_, step.clip(-LONGEST_STEP, LONGEST_STEP), 0)
    return np.where(open_, np.nan, kappa)
