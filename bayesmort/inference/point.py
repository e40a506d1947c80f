"""Maximum likelihood for any model in the grammar, by damped Fisher scoring."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from bayesmort.errors import ConvergenceWarning, ModelError
from bayesmort.inference.start import Arrays, fill_gaps, starting_values
from bayesmort.models.constraints import publish
from bayesmort.models.design import Design
from bayesmort.models.likelihoods import likelihood_of

MAX_STEPS = 1500
DENSE_SIZE = 700
DISPERSIONS = (1e-2, 1e7)
# Without it, an age with a handful of deaths can send its parameters to infinity.
LEAST_PENALTY = 1e-6


class Problem:
    """A design's used cells, and its parameters as one vector."""

    def __init__(self, design: Design, params: Arrays) -> None:
        self.design, self.likelihood = design, likelihood_of(design.model)
        self.population, self.age, year = np.nonzero(design.used)
        self.response, self.exposure = design.response[design.used], design.exposure[design.used]
        ends = np.cumsum([values.size for values in params.values()])
        self.slots = {
            name: np.arange(end - values.size, end).reshape(values.shape)
            for (name, values), end in zip(params.items(), ends, strict=True)
        }
        self.level = self.slots["alpha"][self.population, self.age] if design.model.level else None
        self.factors = []
        for term in design.all_terms:
            time = design.cohort_index[self.age, year] if term is design.cohort_term else year
            beta = (
                self.slots[term.age_name][term.age_of[self.population], self.age]
                if term.fixed is None
                else None
            )
            self.factors.append(
                (term, beta, self.slots[term.index_name][term.index_of[self.population], time])
            )

    def linearise(self, theta: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """The predictor in each cell, and its derivatives as (parameter, value) pairs."""
        eta = np.zeros(len(self.age)) if self.level is None else theta[self.level]
        derivatives = [] if self.level is None else [(self.level, np.ones(len(eta)))]
        for term, beta, kappa in self.factors:
            loading = term.fixed[self.age] if beta is None else theta[beta]
            eta = eta + loading * theta[kappa]
            derivatives += [(kappa, loading)] + ([] if beta is None else [(beta, theta[kappa])])
        return eta, derivatives

    def log_likelihood(self, eta: np.ndarray, extra: Any) -> float:
        return float(
            self.likelihood.log_density(self.response, self.exposure, eta, self.by_cell(extra)).sum()
        )

    def by_cell(self, extra: Any) -> Any:
        return None if extra is None else extra[self.population]

    def best_extra(self, eta: np.ndarray) -> Any:
        """Each population's dispersion or sigma, given the predictor."""
        model, error = self.design.model, self.response - eta
        if self.likelihood.extra == "dispersion":
            return np.array(
                [self._dispersion(eta, self.population == p) for p in range(len(self.design.used))]
            )
        if self.likelihood.extra is None:
            return None
        loss = error * (model.quantile - (error < 0)) if model.likelihood == "quantile" else error**2
        mean = np.bincount(self.population, loss) / np.bincount(self.population)
        return np.maximum(mean if model.likelihood == "quantile" else np.sqrt(mean), 1e-8)

    def _dispersion(self, eta: np.ndarray, cells: np.ndarray) -> float:
        from scipy.optimize import minimize_scalar

        given = self.response[cells], self.exposure[cells], eta[cells]
        best = minimize_scalar(
            lambda log_size: -self.likelihood.log_density(*given, np.exp(log_size)).sum(),
            bounds=np.log(DISPERSIONS),
            options={"xatol": 1e-3},
        )
        return float(np.exp(best.x))


def estimate(design: Design, *, match_deaths: bool = False, ridge: float = 0.0) -> Arrays:
    """The estimate under the published constraints. `ridge=1` gives a rough, mildly shrunken one."""
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        params = starting_values(design)
        for term in design.terms:
            if term.fixed is None:  # so that one penalty suits every age function
                size = np.sqrt(np.mean(params[term.age_name] ** 2))
                params[term.age_name], params[term.index_name] = (
                    params[term.age_name] / size,
                    params[term.index_name] * size,
                )
        problem = Problem(design, params)
        theta = np.concatenate([values.ravel() for values in params.values()])
        penalty = np.full(len(theta), LEAST_PENALTY + 0.1 * ridge)
        for term in design.all_terms:
            if term.fixed is None:
                penalty[problem.slots[term.age_name]] += 2 * ridge
            elif term is design.cohort_term:
                penalty[problem.slots["gamma"]] += 100 * ridge * np.mean(term.fixed**2)
        if design.cohort_term and any(term.fixed is None for term in design.terms):
            # Start from the fit without cohorts, and free them slowly: their trend is all but unidentified.
            for held in (1e9, 1e4, 1e2):
                theta, _, _ = _maximise(
                    problem,
                    theta,
                    penalty + held * np.isin(np.arange(len(theta)), problem.slots["gamma"]),
                    10,
                    1e-2,
                )
        slow = design.model.likelihood == "quantile" or len(theta) > DENSE_SIZE
        tolerance = 1e-2 if ridge else 1e-3 if slow else 1e-6
        theta, extra, converged = _maximise(problem, theta, penalty, 25 if ridge else MAX_STEPS, tolerance)
        if not (converged or ridge):
            message = f"The point fit was still improving after {MAX_STEPS} steps: try fewer terms."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        if match_deaths:
            theta = _match_deaths(problem, theta, extra)
    met = np.zeros(len(theta), bool)
    for slots, _ in problem.linearise(theta)[1]:
        met[slots] = True
    params = {name: fill_gaps(theta[slots], met[slots]) for name, slots in problem.slots.items()}
    name = problem.likelihood.extra
    return publish(design, params) | ({name: extra} if name else {})


def _maximise(
    problem: Problem, theta: np.ndarray, penalty: np.ndarray, steps: int, tolerance: float
) -> tuple[np.ndarray, Any, bool]:
    centre, damping = theta, 1e-6

    def objective(point: np.ndarray, extra: Any) -> float:
        return (
            problem.log_likelihood(problem.linearise(point)[0], extra) - 0.5 * penalty @ (point - centre) ** 2
        )

    for step in range(steps):
        eta, derivatives = problem.linearise(theta)
        if step < 5 or step % 5 == 0 or problem.likelihood.extra != "dispersion":
            extra = problem.best_extra(eta)
        value = objective(theta, extra)
        score, weight = problem.likelihood.scoring(
            problem.response, problem.exposure, eta, problem.by_cell(extra)
        )
        columns, slopes = (np.stack(part, axis=1) for part in zip(*derivatives, strict=True))
        pointers = np.arange(0, columns.size + 1, columns.shape[1])
        jacobian = sparse.csr_array((slopes.ravel(), columns.ravel(), pointers), shape=(len(eta), len(theta)))
        information = (jacobian.T * np.nan_to_num(weight)) @ jacobian
        gradient = jacobian.T @ np.nan_to_num(score) - penalty * (theta - centre)
        while True:
            move = _solve(information, penalty + damping * information.diagonal(), gradient)
            if (gain := objective(theta + move, extra) - value) >= 0:
                break
            damping *= 10
            if damping > 1e8:
                return theta, problem.best_extra(eta), True
        while (further := objective(theta + 2 * move, extra) - value) > gain:  # reweighting takes short steps
            move, gain = 2 * move, further
        theta, damping = theta + move, max(damping / 10, 1e-11)
        if gain < tolerance:
            break
    return theta, problem.best_extra(problem.linearise(theta)[0]), gain < tolerance


def _solve(information: Any, diagonal: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    matrix = information + sparse.diags_array(diagonal)
    try:
        if len(gradient) <= DENSE_SIZE:
            return linalg.cho_solve(linalg.cho_factor(matrix.toarray()), gradient)
        order = np.argsort(np.diff(matrix.tocsr().indptr), kind="stable")  # ages first: they fill in least
        factor = splu(
            matrix.tocsr()[order][:, order].tocsc(),
            "NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return factor.solve(gradient[order])[np.argsort(order)]
    except (ValueError, RuntimeError):  # not positive definite: the caller damps more
        return np.full(len(gradient), np.nan)


def _match_deaths(problem: Problem, theta: np.ndarray, extra: Any) -> np.ndarray:
    """Lee and Carter's second stage: move the first index until each year's total deaths match."""
    design, theta = problem.design, theta.copy()
    if design.model.improvement:
        raise ModelError("An improvement-rate model has no death totals to match.")
    deaths, exposure = (
        design.data.deaths.values[design.used],
        design.data.central_exposure.values[design.used],
    )
    kappa = problem.factors[0][2]
    for _ in range(100):
        eta, derivatives = problem.linearise(theta)
        expected = exposure * problem.likelihood.central_rates(eta, problem.by_cell(extra))
        excess = np.bincount(kappa, expected - deaths, len(theta))
        if np.abs(excess).max() < 1e-9 * deaths.sum():
            return theta
        slope = np.bincount(kappa, expected * derivatives[design.model.level][1], len(theta))
        theta -= np.divide(excess, slope, out=np.zeros(len(theta)), where=slope != 0)
    raise ModelError("No value of the index matches every year's total deaths: fit without matching them.")
