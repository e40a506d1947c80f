"""The compiled transition for a posterior that is close to a standard normal.

A standard normal's Hamiltonian paths are circles, so they are followed exactly, and only the rest of the
gradient kicks the momentum (split HMC: Shahbaba et al. 2014). Steps can then be much longer than leapfrog's.
The trajectory doubles and a point is chosen from it as in NUTS. Its U-turn would come after half a
revolution, so the caller sets the depth beforehand.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from bayesmort.inference.tape.kernel import Doubles

DIVERGENT_ERROR = 1000.0  # in the energy, as in nutpie and Stan
LARGEST_LOG = 600.0  # of a weight, which only a chain far from the posterior meets
# Rows of a state. The force is the gradient less a standard normal's.
POSITION, FORCE, MOMENTUM = range(3)
# Columns of a draw's statistics, in the order of `chains.STATS`.
DIVERGING, ENERGY, ENERGY_ERROR, N_STEPS, DEPTH, STEP_SIZE, MEAN_TREE_ACCEPT = range(7)
KernelCall = Callable[[int, int, int, int, int], int]

_inner = njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_inner
def _copy(target: Doubles, source: Doubles) -> None:
    for row in range(len(source)):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]


@_inner
def _log_density(run: KernelCall, machine: int, normal: Doubles, state: Doubles, scratch: Doubles) -> float:
    """At the state's position, whose force is set too. `normal` has rows for the mean and the spread."""
    size = state.shape[1]
    point, gradient, total = scratch[0], scratch[1], scratch[2]
    for i in range(size):
        point[i] = normal[0, i] + normal[1, i] * state[POSITION, i]
    if run(size, point.ctypes.data, gradient.ctypes.data, total.ctypes.data, machine):
        return -np.inf
    for i in range(size):
        state[FORCE, i] = normal[1, i] * gradient[i] + state[POSITION, i]
    return total[0]


@_inner
def _kick(state: Doubles, time: float) -> float:
    """Let the force act on the momentum, and give the kinetic energy."""
    squares = 0.0
    for i in range(state.shape[1]):
        state[MOMENTUM, i] += time * state[FORCE, i]
        squares += state[MOMENTUM, i] * state[MOMENTUM, i]
    return squares / 2


@_inner
def _turn(state: Doubles, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(state.shape[1]):
        position, momentum = state[POSITION, i], state[MOMENTUM, i]
        state[POSITION, i] = cosine * position + sine * momentum
        state[MOMENTUM, i] = cosine * momentum - sine * position


@njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, nogil=True, cache=True)
def advance(
    run: KernelCall,
    machine: int,
    normal: Doubles,
    states: Doubles,
    points: Doubles,
    gradients: Doubles,
    chances: Doubles,
    stats: Doubles,
) -> None:
    """Move a chain from `states[0]`, whose density must be finite. The other four states are workspace.

    `points` comes with each draw's momentum, and `stats` with its depth and step. `chances` has uniform
    numbers, one for each step and two for each doubling. `points`, `gradients` and `stats` are filled.
    """
    current, candidate, scratch = states[0], states[3], states[4]
    size = points.shape[1]
    height = _log_density(run, machine, normal, current, scratch)
    for draw in range(len(points)):
        for i in range(size):
            current[MOMENTUM, i] = points[draw, i]
        first_energy = _kick(current, 0.0) - height
        _copy(states[1], current)
        _copy(states[2], current)
        record, chance = stats[draw], chances[draw]
        # Weights are relative to that of the start, which is 1.
        weight, accepted, steps, error, diverging = 1.0, 0.0, 0, 0.0, False
        for doubling in range(int(record[DEPTH])):
            forward = chance[steps + 2 * doubling] < 0.5
            end = states[1 if forward else 2]
            angle = record[STEP_SIZE] if forward else -record[STEP_SIZE]
            new_weight, new_height, new_error = 0.0, 0.0, 0.0
            for _ in range(1 << doubling):
                _kick(end, angle / 2)
                _turn(end, angle)
                reached = _log_density(run, machine, normal, end, scratch)
                gained = _kick(end, angle / 2) - reached - first_energy
                steps += 1
                diverging = not gained < DIVERGENT_ERROR
                if diverging:
                    break
                share = math.exp(-gained if gained > -LARGEST_LOG else LARGEST_LOG)
                accepted += share if share < 1 else 1.0
                new_weight += share
                if chance[steps + 2 * doubling] * new_weight < share:
                    _copy(candidate, end)
                    new_height, new_error = reached, gained
            if diverging:
                break
            if chance[steps + 2 * doubling + 1] * weight < new_weight:
                _copy(current, candidate)
                height, error = new_height, new_error
            weight += new_weight
        record[DIVERGING], record[N_STEPS], record[MEAN_TREE_ACCEPT] = diverging, steps, accepted / steps
        record[ENERGY], record[ENERGY_ERROR] = first_energy + error, error
        for i in range(size):
            points[draw, i] = normal[0, i] + normal[1, i] * current[POSITION, i]
            gradients[draw, i] = (current[FORCE, i] - current[POSITION, i]) / normal[1, i]
