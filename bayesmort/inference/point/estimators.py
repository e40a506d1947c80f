"""Point estimates for any model made of terms: maximum likelihood, regularised where that does not exist."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from bayesmort.data.grid import Floats
from bayesmort.design.constraints import publish
from bayesmort.design.design import Design
from bayesmort.design.identification import cohort_factor, period_factors
from bayesmort.errors import ModelError
from bayesmort.inference.point.existence import LEAST_PENALTY, fault_of, plain_fault, plausibility
from bayesmort.inference.point.problem import DENSE_SIZE, Maximum, Penalty, Problem
from bayesmort.inference.point.start import fill_gaps, starting_values, with_factors
from bayesmort.models.arrays import Draws
from bayesmort.models.factor import Factor

MAX_STEPS, STEPS_BETWEEN_CHECKS = 1500, 100
ROUGH_STEPS, REGULARISED_STEPS = 25, 200


@dataclass(frozen=True)
class Estimate:
    """One draw of the parameters under the published constraints.

    Attributes
    ----------
    estimator : str
        "maximum likelihood", "two-stage", "regularised", or "classical" for a term's own estimator.
    fault : str or None
        Why it had to be regularised.
    """

    values: Draws
    estimator: str
    fault: str | None = None


def estimate(design: Design, *, match_deaths: bool = False) -> Estimate:
    """The point estimate of a classical design.

    A factor that populations share is estimated first and then held, if their own factors revert to it:
    this is Li and Lee's estimator, as the joint maximum often does not exist.
    """
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        if given := {k: v for one in design.components for k, v in one.classical_estimate().items()}:
            return _classical(design, given, match_deaths)
        values, later = starting_values(design), _second_stage(design)
        if later:
            own = {name for factor in later for name in (factor.age_name, factor.index_name)}
            values |= {factor.index_name: 0 * values[factor.index_name] for factor in later}
            values, _, first_fault = _determined(design, values, set(design.slots) - own)
            free = own | ({design.level.name} if design.level else set())
            values, extra, fault = _determined(design, with_factors(design, values, later), free)
            fault = first_fault or fault
        else:
            values, extra, fault = _determined(design, values, set(design.slots))
        if match_deaths:
            values = _match_deaths(design, values, extra)
        estimator = "regularised" if fault else "two-stage" if later else "maximum likelihood"
        return Estimate(_finished(design, values, extra), estimator, fault)


def rough_estimate(design: Design) -> Draws:
    """A quick, mildly shrunken estimate, for a sampler to start from."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        problem = Problem(design, values := starting_values(design))
        ridge = np.full(problem.size, LEAST_PENALTY + 0.1)
        for name, slot in design.slots.items():
            ridge[problem.spans[name]] += max(1 / slot.spread**2 - 1, 0)
        for factor in design.factors:
            if factor.fixed is None:
                ridge[problem.spans[factor.age_name]] += 2
            elif factor.axis == "cohort":
                ridge[problem.spans[factor.index_name]] += 100 * factor.unit**2
        theta = _with_cohorts_freed(problem, problem.vector(values), ridge)
        found = problem.maximise(theta, _ridge(ridge, theta), ROUGH_STEPS, 1e-2)
        return _finished(design, problem.values(found.theta), found.extra)


def _classical(design: Design, values: Draws, match_deaths: bool) -> Estimate:
    """The estimate that the terms supplied themselves, with the likelihood's own parameter."""
    name, likelihood = design.model.name, design.likelihood
    shapes = {key: (1, *slot.shape) for key, slot in design.slots.items()}
    if shapes != {key: value.shape for key, value in values.items()}:
        raise ModelError(
            f"{name} has an estimator of its own, which fits its terms beside a level alpha(x) and no "
            "others: for covariates or more terms choose lc or adaptive."
        )
    if likelihood.target != "log m" or likelihood.has_kink or match_deaths:
        raise ModelError(
            f"{name} has an estimator of its own, for mean log rates: for another link, a quantile or "
            "matched deaths choose lc."
        )
    problem = Problem(design, values)
    extra = problem.best_extra(problem.predictor(problem.vector(values)))
    return Estimate(_complete(design, values, extra), "classical")


def _second_stage(design: Design) -> list[Factor]:
    factors = period_factors(design)
    shared = any(len(factor.age_rows) == len(factor.index_rows) == 1 for factor in factors)
    own = [factor for factor in factors if len(factor.index_rows) > 1 and factor.fixed is None]
    return own if shared and all(factor.dynamics.reverts for factor in own) else []


def _determined(
    design: Design, values: Draws, free: Collection[str]
) -> tuple[Draws, Floats | None, str | None]:
    """The free parameters' estimate and the likelihood's, and why they had to be regularised."""
    problem = Problem(design, values, free)
    start = problem.vector(values)
    fault = plain_fault(problem)
    if cohort_factor(design) and design.frame.cohort_shares.shape[1] > 1:
        fault = "a group of ages or years does not tell its single cohorts apart"
    if not fault:
        found, fault = _maximum_likelihood(problem, start)
    if fault:
        penalty = plausibility(problem, start)
        # The first factor starts flat, as least squares follows the noise of the ages with fewest deaths.
        for factor in design.factors[:1]:
            if factor.fixed is None and factor.age_name in free:
                for name in (factor.age_name, factor.index_name):
                    start[problem.spans[name]] = penalty.centre[problem.spans[name]]
        found = problem.maximise(start, penalty, REGULARISED_STEPS, 1e-3)
    return problem.values(found.theta), found.extra, fault


def _maximum_likelihood(problem: Problem, start: Floats) -> tuple[Maximum, str | None]:
    ridge = np.full(problem.size, LEAST_PENALTY)
    theta = _with_cohorts_freed(problem, start, ridge)
    penalty = _ridge(ridge, theta)
    tolerance = 1e-3 if problem.likelihood.has_kink or problem.size > DENSE_SIZE else 1e-6
    for _ in range(MAX_STEPS // STEPS_BETWEEN_CHECKS):  # a runaway is seen long before the last step
        found = problem.maximise(theta, penalty, STEPS_BETWEEN_CHECKS, tolerance)
        if (fault := fault_of(problem, found)) or found.converged:
            return found, fault
        theta = found.theta
    return found, "the likelihood keeps rising as the parameters grow"


def _ridge(strengths: Floats, centre: Floats) -> Penalty:
    return Penalty(sparse.diags_array(strengths, format="csr"), centre)


def _with_cohorts_freed(problem: Problem, theta: Floats, ridge: Floats) -> Floats:
    """Beside an estimated age function the cohorts' trend is all but unidentified: free them slowly."""
    cohort = cohort_factor(problem.design)
    free_ages = any(factor.fixed is None for factor in period_factors(problem.design))
    if cohort and cohort.index_name in problem.spans and free_ages:
        for held in (1e9, 1e4, 1e2):
            holding = ridge.copy()
            holding[problem.spans[cohort.index_name]] += held
            theta = problem.maximise(theta, _ridge(holding, theta), 10, 1e-2).theta
    return theta


def _finished(design: Design, values: Draws, extra: Floats | None) -> Draws:
    """With the elements that meet no cell interpolated, and under the published constraints."""
    met = {name: np.zeros(slot.shape, bool) for name, slot in design.slots.items()}
    for slot, element, _ in Problem(design, values).derivatives(values):
        met[slot.name].flat[element] = True
    filled = {
        name: fill_gaps(values[name], met[name][None]) if slot.coords and slot.basis is None else values[name]
        for name, slot in design.slots.items()
    }
    return _complete(design, publish(design, filled), extra)


def _complete(design: Design, values: Draws, extra: Floats | None) -> Draws:
    """With the likelihood's own parameter, and known to be finite."""
    own = {design.likelihood.extra: extra[None]} if design.likelihood.extra and extra is not None else {}
    finished = values | own
    if not all(np.isfinite(array).all() for array in finished.values()):
        raise ModelError(
            f"{design.model.name} has no finite estimate on these data: try fewer terms or more data."
        )
    return finished


def _match_deaths(design: Design, values: Draws, extra: Floats | None) -> Draws:
    """Lee and Carter's second stage: move the first index until each year's total deaths match."""
    if design.likelihood.lost_periods or not period_factors(design):
        raise ModelError(f"{design.model.name} has no index of rates with which to match the death totals.")
    problem = Problem(design, values, [period_factors(design)[0].index_name])
    deaths, exposure = (x.values[design.used] for x in (design.data.deaths, design.data.central_exposure))
    theta = problem.vector(values)
    for _ in range(100):
        expected = exposure * design.likelihood.central_rates(
            problem.predictor(theta), problem.by_cell(extra)
        )
        ((_, element, loading),) = problem.derivatives(problem.values(theta))
        excess = np.bincount(element, expected - deaths, len(theta))
        if np.abs(excess).max() < 1e-9 * deaths.sum():
            return problem.values(theta)
        slope = np.bincount(element, expected * loading, len(theta))
        theta = theta - np.divide(excess, slope, out=np.zeros(len(theta)), where=slope != 0)
    raise ModelError("No value of the index matches every year's total deaths: fit without matching them.")
