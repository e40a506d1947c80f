"""Chains of split steps, for a whitened posterior that is close to a standard normal (see `tape/orbit.py`).

The chains are tuned together, in a few short rounds, and then run independently.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.special import ndtri

from bayesmort.inference.chains import Chains, Launch, scattered, thinned
from bayesmort.inference.runs import Run
from bayesmort.inference.tape import orbit
from bayesmort.inference.tape.machine import Machine, Tape, Vector, run_kernel
from bayesmort.inference.tape.orbit import STATS
from bayesmort.inference.whitening.curvature import Matrix

SHORTEST_PATH, LONGEST_PATH = 1.5, 1.75  # in radians: about a quarter of a revolution
FEWEST_STEPS, MOST_STEPS = 2, 500
FINE_EVERY, FINER = 10, 3  # every tenth draw cuts its steps in three, to reach where the posterior is narrow
TUNING_ROUNDS = 5
DRAWS_A_ROUND = 50  # between rounds, Python can show progress and heed Ctrl-C
PRIOR_DRAWS = 5  # the weight of the whitening's own normal, in fitting a better one


@dataclass(frozen=True)
class _Tuning:
    """The normal distribution whose paths are followed exactly, and the steps along them."""

    mean: Vector
    spread: Vector
    step: float
    steps: int

    def with_step(self, wanted: float) -> "_Tuning":
        """The fewest such steps that go far enough, shortened if they go too far."""
        steps = int(np.clip(np.ceil(SHORTEST_PATH / wanted), FEWEST_STEPS, MOST_STEPS))
        return replace(self, step=min(wanted, LONGEST_PATH / steps), steps=steps)

    def towards(self, target_accept: float, accepted: float) -> "_Tuning":
        """A step nearer the target. The energy's error is about normal, and goes as the step's square."""
        ratio = ndtri(target_accept / 2) / ndtri(np.clip(accepted, 0.01, 0.999) / 2)
        return self.with_step(self.step * np.clip(np.sqrt(ratio), 0.4, 2.5))

    def fitted_to(self, points: Matrix, gradients: Matrix) -> "_Tuning":
        """With the normal distribution whose gradient is closest to those met."""
        count = len(points)
        ratio = (count * points.var(axis=0) + PRIOR_DRAWS) / (count * gradients.var(axis=0) + PRIOR_DRAWS)
        variance = np.sqrt(ratio)
        mean = points.mean(axis=0) + variance * gradients.mean(axis=0)
        return replace(self, mean=mean, spread=np.sqrt(variance))


@dataclass(frozen=True)
class _Stretch:
    """Draws of one chain, with a row for each."""

    points: Matrix
    gradients: Matrix
    stats: Matrix


class _Chain:
    """A chain's own random numbers, and where it has got to."""

    def __init__(self, machine: Machine, rng: np.random.Generator) -> None:
        size = machine.tape.inputs
        self.machine, self.rng, self.made = machine, rng, 0
        self.point = scattered(size)(int(rng.integers(2**31)))
        while self.point.any() and not np.isfinite(machine.run(self.point, size)[0]):
            self.point /= 2

    def advance(self, tuning: _Tuning, count: int) -> _Stretch:
        """The next draws."""
        size = len(self.point)
        cuts = np.where((self.made + np.arange(count)) % FINE_EVERY == 0, FINER, 1)
        stats = np.zeros((count, len(STATS)))
        stats[:, orbit.N_STEPS], stats[:, orbit.STEP_SIZE] = tuning.steps * cuts, tuning.step / cuts
        stats[:, orbit.DEPTH] = np.ceil(np.log2(tuning.steps * cuts + 1))  # of a NUTS tree as long
        states = np.zeros((3, 3, size))
        states[0, orbit.POSITION] = (self.point - tuning.mean) / tuning.spread
        points, gradients = self.rng.standard_normal((count, size)), np.empty((count, size))
        chances = self.rng.random(count)
        normal, address = np.stack([tuning.mean, tuning.spread]), self.machine.header.ctypes.data
        orbit.advance(run_kernel, address, normal, states, points, gradients, chances, stats)
        self.point, self.made = points[-1].copy(), self.made + count
        return _Stretch(points, gradients, stats)


def split_chains(tape: Tape, run: Run, launch: Launch) -> Chains:
    """Tune and run the chains. Their draws do not depend on the number of cores."""
    machine, length = Machine(tape, launch.cores), run.draws * run.thin
    chains = [_Chain(machine, rng) for rng in np.random.default_rng(launch.seed).spawn(launch.chains)]
    points = [np.empty((length, tape.inputs)) for _ in chains]
    stats = np.empty((launch.chains, length, len(STATS)))
    with ThreadPoolExecutor(launch.cores) as pool:
        tuning = _tuned(chains, run, pool)
        hidden = not (launch.progress and sys.stderr.isatty())
        firsts = range(0, length, DRAWS_A_ROUND)
        for first in track(firsts, "Sampling", console=Console(stderr=True), transient=True, disable=hidden):
            last = min(first + DRAWS_A_ROUND, length)
            found = pool.map(partial(_Chain.advance, tuning=tuning, count=last - first), chains)
            for number, stretch in enumerate(found):
                points[number][first:last], stats[number, first:last] = stretch.points, stretch.stats
    types = {"diverging": bool, "n_steps": np.uint64, "depth": np.uint64}
    named = {name: stats[..., column].astype(types.get(name, float)) for column, name in enumerate(STATS)}
    return thinned(points, named, run)


def _tuned(chains: list[_Chain], run: Run, pool: ThreadPoolExecutor) -> _Tuning:
    size = len(chains[0].point)
    tuning = _Tuning(np.zeros(size), np.ones(size), 0.0, 0).with_step(SHORTEST_PATH / 3)
    settled: list[_Stretch] = []
    rounds = np.array_split(np.arange(run.tune), min(TUNING_ROUNDS, run.tune))
    for number, draws in enumerate(rounds):
        found = list(pool.map(partial(_Chain.advance, tuning=tuning, count=len(draws)), chains))
        stats = np.concatenate([stretch.stats for stretch in found])
        if (usual := stats[:, orbit.STEP_SIZE] == tuning.step).any():
            proposed = tuning.towards(run.target_accept, stats[usual, orbit.MEAN_TREE_ACCEPT].mean())
            if number + 1 < len(rounds) or proposed.step < tuning.step:  # no longer step is kept untried
                tuning = proposed
        if number:  # the first round only finds the posterior
            settled += found
            points = np.concatenate([stretch.points for stretch in settled])
            tuning = tuning.fitted_to(points, np.concatenate([stretch.gradients for stretch in settled]))
    return tuning
