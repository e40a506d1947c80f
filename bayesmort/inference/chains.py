"""One run of nutpie: directly on a tape, or through Python where that cannot be done."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayesmort.errors import ModelError
from bayesmort.inference.runs import Run
from bayesmort.inference.tape import kernel
from bayesmort.inference.tape.machine import Density, Machine, Tape, Vector
from bayesmort.inference.tape.orbit import STATS

# What a release of nutpie with other internals would raise in `on_tape`.
CHANGED_INTERNALS = (ImportError, AttributeError, TypeError, KeyError)


@dataclass(frozen=True)
class Launch:
    """The settings that stay the same from run to run."""

    chains: int
    seed: int | None
    cores: int
    progress: bool


@dataclass(frozen=True)
class Chains:
    """The kept `points`, as a (draw, coordinate) array a chain, and the sampler's `stats` for each."""

    points: list[NDArray[np.float64]]
    stats: xr.Dataset

    def released(self) -> Iterator[NDArray[np.float64]]:
        """Each chain in turn, letting go of it once it is read."""
        while self.points:
            yield self.points.pop(0)


def on_tape(tape: Tape, size: int, run: Run, launch: Launch) -> Chains:
    """Hand nutpie the kernel as a C function, so that the chains run in parallel without the GIL."""
    import pyarrow
    from nutpie.compile_pymc import CompiledPyMCModel

    machine = Machine(tape, launch.cores)
    # Of nutpie's models only this one takes C functions; its other fields vary between releases.
    given: dict[str, object] = dict.fromkeys(field.name for field in fields(CompiledPyMCModel))
    given |= {
        "compiled_logp_func": kernel.run,
        "compiled_expand_func": kernel.record,
        "initial_point_func": scattered(size),
        "user_data": machine.header,
        "shared_data": {"machine": machine},
        "shape_info": (["point"], [slice(size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
    }
    trace = _sample(CompiledPyMCModel(**given), run, launch, launch.cores, raw=True)
    points, records = ([pyarrow.record_batch(chain) for chain in part] for part in trace.get_arrow_trace())
    return thinned(
        [chain["point"][run.tune :].flatten().to_numpy().reshape(-1, size) for chain in points],
        {name: np.stack([chain[name][run.tune :].to_numpy(False) for chain in records]) for name in STATS},
        run,
    )


def through_python(density: Density, size: int, run: Run, launch: Launch) -> Chains:
    """Use nutpie's interface for Python functions, one chain at a time."""
    from nutpie.compiled_pyfunc import from_pyfunc

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *_seeds: lambda point: {"point": np.array(point)},
        [np.dtype(np.float64)],
        [(size,)],
        ["point"],
        make_initial_point_fn=scattered(size),
    )
    trace = _sample(model, run, launch, 1, raw=False)
    stats = {name: trace.sample_stats[name].values for name in STATS}
    return thinned(list(trace.posterior["point"].values), stats, run)


def scattered(size: int) -> Callable[[int], Vector]:
    """A chain's first point, from its seed."""
    return lambda seed: np.random.default_rng(seed).uniform(-1.5, 1.5, size)


def _sample(model: object, run: Run, launch: Launch, cores: int, raw: bool) -> xr.DataTree:
    """nutpie's trace: a tree of groups, or if `raw` the holder of its Arrow tables."""
    import nutpie  # only here, as it brings ArviZ with it and the Laplace approximation needs neither

    sampler = nutpie.sample(
        model,
        draws=run.draws * run.thin,
        tune=run.tune,
        target_accept=run.target_accept,
        chains=launch.chains,
        seed=launch.seed,
        cores=cores,
        progress_bar=launch.progress,
        save_warmup=False,
        return_raw_trace=raw,
        blocking=False,  # a blocking call would swallow Ctrl-C and return the draws so far
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise ModelError(f"The sampler stopped ({error}): try fewer terms or tighter priors.") from error


def thinned(points: list[NDArray[np.float64]], stats: dict[str, NDArray[np.generic]], run: Run) -> Chains:
    """The last of every `run.thin` draws. A divergence among those thinned away counts too."""
    kept = {}
    for name, values in stats.items():
        values = values.reshape(len(points), run.draws, run.thin)
        kept[name] = ("chain", "draw"), values.any(axis=2) if name == "diverging" else values[..., -1]
    return Chains([chain[run.thin - 1 :: run.thin] for chain in points], xr.Dataset(kept))
