"""NUTS for a PyMC model: lowered to a tape, whitened, and sampled by nutpie."""

import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.errors import ModelError, notify
from bayesmort.inference.chains import CHANGED_INTERNALS, Launch, on_tape, through_python
from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.preparation import Blocks, Prepared, Samples, Start
from bayesmort.inference.runs import MAX_RUNS, Run, first_run
from bayesmort.progress import stage

__all__ = ["Samples", "sample_graph"]

LONG_SECONDS = 180
STEPS = 15  # gradients a draw, when the whitening is good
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
        For each chain. Unless one is given, a run that fails its diagnostics is repeated.
    target_accept
        Holds for every run, and is raised only after one that diverged.
    """
    if target_accept is not None and not 0 < target_accept < 1:
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    with stage("Preparing the model", progress):
        prepared = Prepared(model, start, keep, cores, guide)
    began, notices = time.perf_counter(), list(prepared.notices)
    launch = Launch(chains, seed, min(chains, prepared.threads), progress)
    run = first_run(len(prepared.target.start), draws, tune, target_accept)
    _warn_if_long(prepared, blocks or {}, run, launch)
    with stage("Finding the posterior's shape", progress):
        whitened = prepared.whitened(scales, shapes, blocks or {}, independent_blocks)
    tape = whitened.tape
    number = 0
    while True:
        number += 1
        if tape is not None:
            try:
                found = on_tape(tape, whitened.size, run, launch)
            except CHANGED_INTERNALS as error:
                tape = None
                why = f"This release of nutpie cannot run the tape directly ({error})"
                notices.append(notify(f"{why}, so it is called in the ordinary way, which is slower."))
        if tape is None:
            found = through_python(whitened.density, whitened.size, run, launch)
        posterior = whitened.dataset(found.released(), chains, run.draws)
        stats = found.stats.assign_coords(chain=posterior["chain"], draw=posterior["draw"])
        sampled = time.perf_counter()
        diagnostics = diagnose(checked(posterior) if checked else posterior, int(stats["diverging"].sum()))
        diagnostics = replace(diagnostics, target_accept=run.target_accept, fixed_length=bool(draws or tune))
        if diagnostics.converged or diagnostics.fixed_length or number == MAX_RUNS:
            seconds = {
                "compile": prepared.seconds,
                "sample": sampled - began,
            }
            return Samples(posterior, stats, seconds, diagnostics, tuple(notices))
        del posterior
        run = run.after(diagnostics, whitened.size)
        why = f"Run {number} was discarded because {' and '.join(diagnostics.problems)}"
        remedy = f"{run.draws * run.thin} draws a chain with target_accept={run.target_accept:.6g}"
        notices.append(notify(f"{why}: sampling again, {remedy}."))


def _warn_if_long(prepared: Prepared, blocks: Blocks, run: Run, launch: Launch) -> None:
    """Time a gradient before any other work. The notice depends on the machine, so it is not recorded."""
    start = prepared.target.start
    gradient = min(timeit.repeat(lambda: prepared.density(start), number=1, repeat=3))
    gradient += PRODUCT_SECONDS * len(start) * np.sum(prepared.target.labels(blocks) < 0)
    seconds = gradient * STEPS * (run.draws + run.tune) * np.ceil(launch.chains / launch.cores)
    if seconds > LONG_SECONDS:
        notify(
            f"NUTS will take about {seconds / 60:.0f} minutes or more for these {len(start):,} parameters. "
            'For a close approximation in a fraction of that time, use --method laplace (method="laplace").'
        )
