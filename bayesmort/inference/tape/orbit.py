"""The compiled transition for a posterior that is close to a standard normal.

A standard normal's Hamiltonian paths are circles, so they are followed exactly, and only the rest of the
gradient kicks the momentum (split HMC: Shahbaba et al. 2014). Steps can then be much longer than leapfrog's.
After a quarter of a revolution the position is independent of the start, so no U-turn need be looked for: the
caller sets the number of steps, and Metropolis's rule accepts or rejects where they end.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from bayesmort.inference.tape.kernel import Doubles

DIVERGENT_ERROR = 1000.0  # in the energy, as in nutpie and Stan
# Rows of a state. The force is the gradient less a standard normal's.
POSITION, FORCE, MOMENTUM = range(3)
# The columns of a draw's statistics, under nutpie's names.
STATS = ("diverging", "energy", "energy_error", "n_steps", "depth", "step_size", "mean_tree_accept")
DIVERGING, ENERGY, ENERGY_ERROR, N_STEPS, DEPTH, STEP_SIZE, MEAN_TREE_ACCEPT = range(len(STATS))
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
    """Move a chain from `states[0]`, whose density must be finite. The other two states are workspace.

    `points` comes with each draw's momentum, `stats` with its steps and their size, and `chances` with a
    uniform number for it. `points`, `gradients` and `stats` are filled.
    """
    current, moving, scratch = states[0], states[1], states[2]
    size = points.shape[1]
    height = _log_density(run, machine, normal, current, scratch)
    for draw in range(len(points)):
        record, angle = stats[draw], stats[draw, STEP_SIZE]
        _copy(moving, current)
        for i in range(size):
            moving[MOMENTUM, i] = points[draw, i]
        energy, reached, error = _kick(moving, 0.0) - height, height, 0.0
        for step in range(int(record[N_STEPS])):
            _kick(moving, angle / 2)
            _turn(moving, angle)
            reached = _log_density(run, machine, normal, moving, scratch)
            error = _kick(moving, angle / 2) - reached - energy
            if not error < DIVERGENT_ERROR:
                record[DIVERGING], record[N_STEPS], error = 1, step + 1, np.inf
                break
        record[MEAN_TREE_ACCEPT] = math.exp(-error) if error > 0 else 1.0
        if chances[draw] < record[MEAN_TREE_ACCEPT]:
            _copy(current, moving)
            height, record[ENERGY_ERROR] = reached, error
        record[ENERGY] = energy + record[ENERGY_ERROR]
        for i in range(size):
            points[draw, i] = normal[0, i] + normal[1, i] * current[POSITION, i]
            gradients[draw, i] = (current[FORCE, i] - current[POSITION, i]) / normal[1, i]
