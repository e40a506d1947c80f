"""Whether the data determine a point estimate, and the penalty that stands in where they do not."""

import numpy as np
from scipy import sparse

from bayesmort.data.grid import Flags, Floats
from bayesmort.design.design import Design
from bayesmort.design.identification import cohort_factor
from bayesmort.inference.point.problem import Maximum, Penalty, Problem, information_of, solver

# It keeps the equations solvable where constraints, not data, settle a parameter.
LEAST_PENALTY = 1e-6
PROBES = 32
LARGEST_ERROR = 1.5  # the standard error of a log rate
LARGEST_CANCELLATION = 8.0
# Plausible sizes on the predictor's scale, for the regularised estimate.
LEVEL_SPREAD, AGE_SPREAD, STEP_SPREAD, COHORT_SPREAD = 1.0, 0.4, 0.04, 0.1


def plain_fault(problem: Problem) -> str | None:
    """A reason that needs no search: an age without any death, whose own level would fall without end."""
    design, level = problem.design, problem.design.level
    if design.model.observable != "counts" or level is None or level.basis is not None:
        return None
    if level.name not in problem.spans or design.likelihood.lost_periods:
        return None
    deaths = level.rows.sums(np.where(design.used, design.response, 0).sum(axis=2))
    for row, empty in enumerate((deaths[level.rows.of] == 0) & design.used.any(axis=2)):
        if empty.any():
            return _too_few_deaths(design, row, empty)
    return None


def fault_of(problem: Problem, found: Maximum) -> str | None:
    """Why this estimate cannot be trusted, as a clause, or None if the data determine it."""
    design, rng = problem.design, np.random.default_rng(0)
    jacobian = problem.jacobian(found.theta)
    weight = design.likelihood.information(
        problem.exposure, problem.predictor(found.theta), problem.by_cell(found.extra)
    )
    weight = np.nan_to_num(weight)
    curvature = information_of(jacobian, weight)
    floor = LEAST_PENALTY + 1e-12 * curvature.diagonal()
    # Solving for noise with the information's covariance gives errors with the estimate's covariance.
    noise = jacobian.T @ (np.sqrt(weight)[:, None] * rng.standard_normal((len(weight), PROBES)))
    noise += np.sqrt(floor)[:, None] * rng.standard_normal(noise.shape)
    errors = solver(curvature, floor)(noise).T
    return (
        _loose_parameter(problem, errors)
        or _loose_rate(problem, found, errors)
        or _cancellation(problem, found)
    )


def _loose_parameter(problem: Problem, errors: Floats) -> str | None:
    """Factors and the level are settled by constraints. Any other parameter must be settled by the data."""
    moved = problem.values(errors)
    for component in problem.design.components:
        for slot in () if component.factors or component.profile else component.slots:
            if slot.name in problem.spans and not np.sqrt((moved[slot.name] ** 2).mean()) < 10 * slot.spread:
                return f"the data cannot tell {slot.name} apart from the other terms"
    return None


def _loose_rate(problem: Problem, found: Maximum, errors: Floats) -> str | None:
    design, small = problem.design, 1e-8
    moved = problem.values(np.vstack([found.theta + small * errors, found.theta - small * errors]))
    moved = {name: np.broadcast_to(value, (2 * PROBES, *value.shape[1:])) for name, value in moved.items()}
    for row, used in enumerate(design.used):
        ahead, behind = np.split(
            design.predictor(moved, design.cells(np.array([row]), problem.cells.time))[:, 0], 2
        )
        spread = np.sqrt((((ahead - behind) / (2 * small)) ** 2).mean(axis=0))
        # Cells without data count too, where their age and their year have some.
        covered = used if cohort_factor(design) else used.any(axis=1)[:, None] & used.any(axis=0)
        if (loose := covered & ~(spread < LARGEST_ERROR)).any():
            return _too_few_deaths(design, row, loose.any(axis=1))
    return None


def _too_few_deaths(design: Design, row: int, loose: Flags) -> str:
    ages = design.frame.ages[loose]
    where = f"age {ages[0]}" if len(ages) == 1 else f"{len(ages)} ages between {ages[0]} and {ages[-1]}"
    return f"{design.data.populations[row]} has too few deaths to place its rates at {where}"


def _cancellation(problem: Problem, found: Maximum) -> str | None:
    """Terms that cancel in the fitted years do not cancel in a forecast."""
    design, values = problem.design, problem.values(found.theta)

    def movement(eta: Floats) -> float:
        mean = (eta * design.used).sum(axis=2, keepdims=True) / np.maximum(
            design.used.sum(axis=2, keepdims=True), 1
        )
        return float(np.sqrt(np.mean((eta - mean)[design.used] ** 2)))

    parts = [design.predictor(values, problem.cells, [one])[0] for one in design.components]
    if max(map(movement, parts)) > LARGEST_CANCELLATION * movement(np.sum(parts, axis=0)) + 1e-6:
        return "its terms are far larger than their sum, and cancel only in the fitted years"
    return None


def plausibility(problem: Problem, theta: Floats) -> Penalty:
    """Holds age functions near a flat one, indices' steps near their mean, and the rest near `theta`."""
    design, start = problem.design, problem.values(theta)
    blocks = {
        slot.name: sparse.eye_array(slot.shape[-1] if slot.coords else 1) / slot.spread**2
        for slot in problem.slots
    }
    centre = dict(start)
    for number, factor in enumerate(design.factors):
        if factor.fixed is None:
            # A later factor is the departure from the first, so it has no preferred sign.
            flat = number == 0 or factor.axis == "cohort"
            blocks[factor.age_name] = (
                sparse.eye_array(len(design.frame.ages)) / (AGE_SPREAD if flat else 1) ** 2
            )
            centre[factor.age_name] = np.full_like(start[factor.age_name], flat)
        count, step = len(factor.times), design.frame.time.step if factor.axis == "year" else 1
        steps = np.diff(np.eye(count), axis=0)
        steps -= steps.mean(axis=0) * factor.dynamics.integrated
        precision = steps.T @ steps / (STEP_SPREAD**2 * step) * (not design.likelihood.lost_periods)
        if factor.dynamics.reverts or factor.axis == "cohort" or design.likelihood.lost_periods:
            precision += np.eye(count) / COHORT_SPREAD**2
        elif design.level:
            precision += np.eye(count) / LEVEL_SPREAD**2
        blocks[factor.index_name] = sparse.csr_array(
            precision * factor.unit**2 + LEAST_PENALTY * np.eye(count)
        )
        centre[factor.index_name] = np.zeros_like(start[factor.index_name])
    whole = [
        sparse.kron(
            sparse.eye_array(int(np.prod(slot.shape)) // blocks[slot.name].shape[0]), blocks[slot.name]
        )
        for slot in problem.slots
    ]
    return Penalty(
        problem.expand.T @ sparse.block_diag(whole, "csr") @ problem.expand, problem.vector(centre)
    )
