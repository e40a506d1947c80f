"""NUTS for a PyMC model: lowered to a tape, whitened, and sampled by nutpie."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from joblib import cpu_count
from nutpie.compile_pymc import CompiledPyMCModel
from threadpoolctl import threadpool_limits

from bayesmort.errors import ModelError, notify
from bayesmort.inference.diagnostics import Diagnostics, diagnose
from bayesmort.inference.runs import MAX_RUNS, Run, first_run
from bayesmort.inference.tape import kernel
from bayesmort.inference.tape.machine import Machine, Tape
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening import whiten

STATS = ("diverging", "energy", "energy_error", "n_steps", "depth", "step_size", "mean_tree_accept")


@dataclass(frozen=True)
class Samples:
    posterior: xr.Dataset
    stats: xr.Dataset
    seconds: dict[str, float]
    diagnostics: Diagnostics
    notices: tuple[str, ...]


def sample_graph(
    model: Any,
    *,
    start: Mapping[str, np.ndarray] | None = None,
    scales: Sequence[str] = (),
    shapes: Sequence[str] = (),
    blocks: Mapping[str, np.ndarray] | None = None,
    guide: Any = None,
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

    `start` holds constrained values by name. `scales` names the hyperparameters that make funnels, and
    `shapes` the others of the same priors, such as correlations.
    `blocks` labels the elements of variables by population (-1 or absent: shared), so that a gradient's
    cost is linear in the populations. `guide` is a smooth twin of the model, used only to whiten it.
    `keep` names the variables to store: by default, the free and the deterministic ones. `checked` gives
    what to diagnose, if not just those. Unless `draws` or `tune` is given, a run that fails is repeated.
    A `target_accept` holds for every run, and is raised only after one that diverged.
    """
    if target_accept is not None and not 0 < target_accept < 1:
        raise ModelError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    began = time.perf_counter()
    target = Target(model, start or {})
    names = list(keep) if keep is not None else [v.name for v in (*model.free_RVs, *model.deterministics)]
    density = (target if guide is None else Target(guide, start or {})).density().density()
    if not np.isfinite(density(target.start)[0]):
        raise ModelError(
            "The posterior density is zero or undefined at the start: check the priors and the data."
        )
    lowered = time.perf_counter()
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        hyper = target.positions(scales), target.positions(shapes)
        transport = whiten(density, target.start, target.labels(blocks or {}), *hyper)
    threads = min(chains, cores or chains, cpu_count())  # joblib heeds affinity and container quotas
    settings = {"chains": chains, "seed": seed, "cores": threads, "progress_bar": progress}
    machine, size = Machine(target.density(transport), threads), len(target.start)
    tape, sizes = target.variables(names, transport)
    run = first_run(size, draws, tune, target_accept)
    notices: list[str] = []
    while True:
        length = {"draws": run.draws * run.thin, "tune": run.tune, "target_accept": run.target_accept}
        points, records = _run(machine, size, **length, **settings)
        posterior = _posterior(model, names, tape, sizes, points, run)
        stats = _statistics(records, run).assign_coords(chain=posterior["chain"], draw=posterior["draw"])
        del records
        sampled = time.perf_counter()
        diagnostics = diagnose(checked(posterior) if checked else posterior, int(stats["diverging"].sum()))
        diagnostics = replace(diagnostics, target_accept=run.target_accept, fixed_length=bool(draws or tune))
        if diagnostics.converged or draws or tune or len(notices) == MAX_RUNS - 1:
            seconds = {"compile": lowered - began, "sample": sampled - lowered}
            return Samples(posterior, stats, seconds, diagnostics, tuple(notices))
        del posterior
        run = run.after(diagnostics, size)
        why = f"Run {len(notices) + 1} was discarded because {' and '.join(diagnostics.problems)}"
        remedy = f"{run.draws * run.thin} draws a chain with target_accept={run.target_accept:.6g}"
        notices.append(notify(f"{why}: sampling again, {remedy}."))


def _statistics(records: list, run: Run) -> xr.Dataset:
    """The sampler's record of each kept draw. A divergence among the draws thinned away counts too."""
    stats = {}
    for name in STATS:
        values = np.stack([chain[name][run.tune :].to_numpy(False) for chain in records])
        values = values.reshape(len(records), run.draws, run.thin)
        stats[name] = ("chain", "draw"), values.any(axis=2) if name == "diverging" else values[..., -1]
    return xr.Dataset(stats)


def _run(machine: Machine, size: int, **settings: Any) -> tuple[list, list]:
    """nutpie's Arrow tables of whitened points and of statistics, one a chain."""
    # Of nutpie's models only this one takes C functions; its other fields vary between releases.
    given: dict[str, Any] = dict.fromkeys(field.name for field in fields(CompiledPyMCModel))
    given |= {
        "compiled_logp_func": kernel.run,
        "compiled_expand_func": kernel.record,
        "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, size),
        "user_data": machine.header,
        "shared_data": {"machine": machine},
        "shape_info": (["point"], [slice(size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
    }
    # A blocking call would swallow Ctrl-C and return the draws so far.
    sampler = nutpie.sample(CompiledPyMCModel(**given), blocking=False, return_raw_trace=True, **settings)
    try:
        points, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise ModelError(f"The sampler stopped ({error}): try fewer terms or tighter priors.") from error
    return [pyarrow.record_batch(chain) for chain in points], [pyarrow.record_batch(chain) for chain in stats]


def _posterior(
    model: Any, names: list[str], tape: Tape, shapes: list[tuple[int, ...]], points: list, run: Run
) -> xr.Dataset:
    """The named variables at each chain's last points, which are released as they are used."""
    evaluate, chains, draws = tape.function(), len(points), run.draws
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    table = np.empty((chains, draws, ends[-1]))
    for chain in table:
        whitened = points.pop(0)["point"][run.tune :].flatten().to_numpy().reshape(draws, run.thin, -1)[:, -1]
        for row, point in zip(chain, whitened, strict=True):
            row[:] = evaluate(point)
    variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(draws)}
    for name, shape, values in zip(names, shapes, np.split(table, ends[:-1], axis=2), strict=True):
        given = model.named_vars_to_dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        coords |= {dim: np.asarray(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
        variables[name] = ("chain", "draw", *dims), values.reshape(chains, draws, *shape)
    return xr.Dataset(variables, coords)
