"""NUTS for a PyMC model: lowered to a tape, whitened, and sampled."""

import sys
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.errors import ModelError, notify
from bayesmort.inference.chains import CHANGED_INTERNALS, Chains, Launch, on_tape, through_python
from bayesmort.inference.diagnostics import Diagnostics, diagnose
from bayesmort.inference.preparation import Blocks, Prepared, Samples, Start, Whitened
from bayesmort.inference.runs import FEW_PARAMETERS, MAX_RUNS, USUAL_ACCEPT, Run, first_run
from bayesmort.inference.split import split_chains
from bayesmort.progress import stage

__all__ = ["Samples", "sample_graph"]

NORMAL_MISFIT = 0.15
LONG_SECONDS = 180
STEPS, SPLIT_STEPS = 15, 5  # gradients a draw in a large model, when the whitening is good
PRODUCT_SECONDS = 2e-10  # that an entry of the whitening's matrices adds to a gradient


def sample_graph(
    model: pm.Model,
    *,
    start: Start | None = None,
    scales: Sequence[str] = (),
    shapes: Sequence[str] = (),
    blocks: Blocks | None = None,
    independent_blocks: bool = False,
    guide: pm.Model | None = None,
    keep: Sequence[str] | None = None,
    checked: Callable[[xr.Dataset], xr.Dataset] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    target_accept: float | None = None,
) -> Samples:
    """Sample a PyMC model. The draws depend on `seed`, but not on `cores`.

    A graph that the tape cannot lower is compiled in the ordinary way, with a notice.

    Parameters
    ----------
    start
        Constrained values by name.
    scales, shapes
        The hyperparameters that make funnels, and the others of the same priors, such as correlations.
    blocks
        Labels the elements of variables by population (-1 or absent: shared), so that a gradient's cost is
        linear in the populations.
    independent_blocks
        Whether the blocks are independent given the shared coordinates. The set-up is then linear too, if
        each scale is the standard deviation of independent normal variables.
    guide
        A smooth twin of the model, used only to whiten it.
    keep
        The variables to store: by default, the free and the deterministic ones.
    checked
        Gives what to diagnose, if not just the stored variables.
    draws, tune
        For each chain. Unless one is given, a run that fails its diagnostics is extended or repeated.
    target_accept
        Holds for every run, and is raised only after one that diverged.
    """
    if target_accept is not None and not 0 < target_accept < 1:
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    with stage("Preparing the model", progress):
        prepared = Prepared(model, start, keep, cores, guide)
    began, notices = time.perf_counter(), list(prepared.notices)
    size, launch = len(prepared.target.start), Launch(chains, seed, min(chains, prepared.threads), progress)
    gradient, fixed = _gradient_seconds(prepared, blocks or {}), bool(draws or tune)
    may_be_normal = size >= FEW_PARAMETERS and not shapes and guide is None
    quickest = first_run(size, draws, tune, target_accept, may_be_normal)
    _warn_if_long(gradient, size, quickest, 0 if fixed else MAX_RUNS - 1, launch)
    with threadpool_limits(1, "blas"):
        with stage("Finding the posterior's shape", progress):
            whitened = prepared.whitened(scales, shapes, blocks or {}, independent_blocks)
        normal = may_be_normal and whitened.tape is not None and _is_normal(whitened)
        run = first_run(size, draws, tune, target_accept, normal)
        sampler, number, runs_left = _Sampler(whitened, notices), 1, MAX_RUNS - 1
        posterior, stats = sampler.sample(run, launch)
        while True:
            sampled = time.perf_counter()
            with stage("Checking convergence", progress):
                diagnosed = checked(posterior) if checked else posterior
                diagnostics = diagnose(diagnosed, int(stats["diverging"].sum()), prepared.threads)
            diagnostics = replace(diagnostics, target_accept=run.target_accept, fixed_length=fixed)
            if diagnostics.converged or fixed or not runs_left:
                seconds = {"compile": prepared.seconds, "sample": sampled - began}
                return Samples(posterior, stats, seconds, diagnostics, tuple(notices))
            del diagnosed
            if extension := run.extension(diagnostics):
                fresh = (
                    None if seed is None else int(np.random.default_rng([seed, run.draws]).integers(2**31))
                )
                more = sampler.sample(extension, replace(launch, seed=fresh), first=run.draws)
                posterior, stats = (
                    xr.concat(pair, "draw") for pair in zip((posterior, stats), more, strict=True)
                )
                run = replace(extension, draws=run.draws + extension.draws)
                continue
            why = f"Run {number} was discarded because {' and '.join(diagnostics.problems)}"
            run, number, posterior = run.after(diagnostics, size), number + 1, xr.Dataset()
            if not run.normal:  # a second run of split steps is quick, and takes no turn from NUTS
                runs_left -= 1
            remedy = f"{run.draws * run.thin} draws a chain with target_accept={run.target_accept:.6g}"
            notices.append(notify(f"{why}: sampling again, {remedy}."))
            _warn_if_long(gradient, size, run, runs_left, launch)
            posterior, stats = sampler.sample(run, launch)


class _Sampler:
    """Takes split steps, or runs nutpie: on the tape, or through Python if that cannot be done."""

    def __init__(self, whitened: Whitened, notices: list[str]) -> None:
        self.whitened, self.tape, self.notices = whitened, whitened.tape, notices

    def sample(self, run: Run, launch: Launch, first: int = 0) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics, with draws numbered from `first`."""
        with stage("Sampling", launch.progress and not sys.stderr.isatty()):  # a terminal has bars
            found = self._chains(run, launch)
        with stage("Collecting the draws", launch.progress):
            posterior = self.whitened.dataset(found.released(), launch.chains, run.draws)
        coords = {"chain": posterior["chain"].values, "draw": first + np.arange(run.draws)}
        return posterior.assign_coords(coords), found.stats.assign_coords(coords)

    def _chains(self, run: Run, launch: Launch) -> Chains:
        if self.tape is not None and run.normal:
            return split_chains(self.tape, run, launch)
        if self.tape is not None:
            try:
                return on_tape(self.tape, self.whitened.size, run, launch)
            except CHANGED_INTERNALS as error:
                self.tape = None
                why = f"This release of nutpie cannot run the tape directly ({error})"
                self.notices.append(notify(f"{why}, so it is called in the ordinary way, which is slower."))
        return through_python(self.whitened.density, self.whitened.size, run, launch)


def _is_normal(whitened: Whitened) -> bool:
    """Whether the gradient at draws from a standard normal is close to that distribution's own."""
    errors = whitened.gradient_errors(np.random.default_rng(0).standard_normal((32, whitened.size)))
    return bool(np.sqrt(np.mean(np.minimum(errors**2, 9))) < NORMAL_MISFIT)


def _gradient_seconds(prepared: Prepared, blocks: Blocks) -> float:
    """Timed before any other work."""
    start = prepared.target.start
    gradient = min(timeit.repeat(lambda: prepared.density(start), number=1, repeat=3))
    return float(gradient + PRODUCT_SECONDS * len(start) * np.sum(prepared.target.labels(blocks) < 0))


def _minutes(gradient: float, run: Run, launch: Launch) -> float:
    """How long a run takes. Trajectories are about twice as long for each fifth of the rejections."""
    doublings = max(np.log((1 - USUAL_ACCEPT) / (1 - run.target_accept)) / np.log(5), 0)
    gradients = (SPLIT_STEPS if run.normal else STEPS) * 2**doublings * (run.draws * run.thin + run.tune)
    return float(gradient * gradients * np.ceil(launch.chains / launch.cores) / 60)


def _warn_if_long(gradient: float, size: int, run: Run, runs_left: int, launch: Launch) -> None:
    """The notice depends on the machine, so it is not recorded."""
    first = longest = _minutes(gradient, run, launch)
    for _ in range(runs_left):
        run = run.after(Diagnostics(np.inf, 0, 1, ""), size)
        longest += _minutes(gradient, run, launch)
    if 60 * first > LONG_SECONDS:
        in_all = f", and about {longest:.0f} in all if it must be repeated" if runs_left else ""
        notify(
            f"NUTS will take about {first:.0f} minutes or more for these {size:,} parameters{in_all}. "
            'For a close approximation in a fraction of that time, use --method laplace (method="laplace").'
        )
