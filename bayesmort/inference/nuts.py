"""NUTS for a PyMC model: lowered to a tape, whitened, and sampled by nutpie."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import pymc as pm
import xarray as xr
from joblib import cpu_count

from bayesmort.errors import ModelError, notify
from bayesmort.inference.chains import CHANGED_INTERNALS, Launch, on_tape, through_python
from bayesmort.inference.diagnostics import diagnose
from bayesmort.inference.preparation import Blocks, Samples, Start, prepare
from bayesmort.inference.runs import MAX_RUNS, first_run

__all__ = ["Samples", "sample_graph"]


def sample_graph(
    model: pm.Model,
    *,
    start: Start | None = None,
    scales: Sequence[str] = (),
    shapes: Sequence[str] = (),
    blocks: Blocks | None = None,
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
    began = time.perf_counter()
    whitened = prepare(
        model, start=start, scales=scales, shapes=shapes, blocks=blocks, keep=keep, guide=guide
    )
    # joblib's count heeds the process's affinity and a container's quota.
    launch = Launch(chains, seed, min(chains, cores or chains, cpu_count()), progress)
    run, tape = first_run(whitened.size, draws, tune, target_accept), whitened.tape
    notices = list(whitened.notices)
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
                "compile": whitened.compile_seconds,
                "sample": sampled - began - whitened.compile_seconds,
            }
            return Samples(posterior, stats, seconds, diagnostics, tuple(notices))
        del posterior
        run = run.after(diagnostics, whitened.size)
        why = f"Run {number} was discarded because {' and '.join(diagnostics.problems)}"
        remedy = f"{run.draws * run.thin} draws a chain with target_accept={run.target_accept:.6g}"
        notices.append(notify(f"{why}: sampling again, {remedy}."))
