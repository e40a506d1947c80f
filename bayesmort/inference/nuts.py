"""NUTS for a PyMC model: lowered to a tape, whitened, and sampled by nutpie."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bayesmort.errors import ModelError
from bayesmort.inference.tape.builder import Tape
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening import whiten

STATS = ("diverging", "energy", "energy_error", "n_steps", "depth", "step_size", "mean_tree_accept", "logp")


@dataclass(frozen=True)
class Samples:
    posterior: xr.Dataset
    stats: xr.Dataset
    seconds: dict[str, float]


def sample_graph(
    model: Any,
    *,
    start: Mapping[str, np.ndarray] | None = None,
    scales: Sequence[str] = (),
    blocks: Mapping[str, np.ndarray] | None = None,
    guide: Any = None,
    keep: Sequence[str] | None = None,
    draws: int = 1000,
    tune: int = 200,
    chains: int = 4,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = True,
    target_accept: float = 0.8,
) -> Samples:
    """Sample a PyMC model. The draws depend on `seed`, but not on `cores`.

    `start` holds constrained values by name. `scales` names the hyperparameters that make funnels.
    `blocks` labels the elements of variables by population (-1 or absent: shared), so that a gradient's
    cost is linear in the populations. `guide` is a smooth twin of the model, used only to whiten it.
    `keep` names the variables to store: by default, the free and the deterministic ones.
    """
    began = time.perf_counter()
    target = Target(model, start or {})
    names = list(keep) if keep is not None else [v.name for v in (*model.free_RVs, *model.deterministics)]
    labels, positions = np.full(len(target.start), -1), [np.empty(0, int)]
    for name, label in (blocks or {}).items():
        labels[target.coordinates[name]] = label
    positions += [target.coordinates[name].ravel() for name in scales]
    density = (target if guide is None else Target(guide, start or {})).density().density()
    if not np.isfinite(density(target.start)[0]):
        raise ModelError(
            "The posterior density is zero or undefined at the start: check the priors and the data."
        )
    lowered = time.perf_counter()
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        transport = whiten(density, target.start, labels, np.concatenate(positions))
    variables, shapes = target.variables(names, transport)
    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "target_accept": target_accept}
    settings |= {"cores": min(chains, cores or os.cpu_count() or 1), "progress_bar": progress}
    trace = _run(target.density(transport), variables, len(target.start), settings)
    posterior = _posterior(model, dict(zip(names, shapes, strict=True)), trace[0], tune)
    stats = {
        name: (("chain", "draw"), np.stack([chain[name][tune:].to_numpy(False) for chain in trace[1]]))
        for name in STATS
    }
    seconds = {"compile": lowered - began, "sample": time.perf_counter() - lowered}
    return Samples(posterior, xr.Dataset(stats, {dim: posterior[dim] for dim in ("chain", "draw")}), seconds)


def _run(density: Tape, variables: Tape, size: int, settings: dict[str, Any]) -> tuple[list, list]:
    """nutpie's Arrow tables of draws and of statistics, one a chain."""

    def recorder(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        evaluate = variables.function()
        return lambda point: {"values": evaluate(point)}

    compiled = from_pyfunc(
        size,
        density.density,
        recorder,
        [np.dtype(float)],
        [np.shape(variables.outputs)],
        ["values"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, size),
    )
    # A blocking call would swallow Ctrl-C and return the draws so far.
    sampler = nutpie.sample(compiled, blocking=False, return_raw_trace=True, **settings)
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise ModelError(f"The sampler stopped ({error}): try fewer terms or tighter priors.") from error
    return [pyarrow.record_batch(chain) for chain in draws], [pyarrow.record_batch(chain) for chain in stats]


def _posterior(model: Any, shapes: dict[str, tuple[int, ...]], chains: list, tune: int) -> xr.Dataset:
    draws = len(chains[0]) - tune
    tables = [chain["values"][tune:].flatten().to_numpy().reshape(draws, -1) for chain in chains]
    variables, coords, first = {}, {"chain": np.arange(len(chains)), "draw": np.arange(draws)}, 0
    for name, shape in shapes.items():
        given = model.named_vars_to_dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
        coords |= {dim: np.asarray(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
        size = int(np.prod(shape))
        values = np.stack([table[:, first : first + size] for table in tables])
        variables[name] = ("chain", "draw", *dims), values.reshape(len(chains), draws, *shape)
        first += size
    return xr.Dataset(variables, coords)
