"""What NUTS and the Laplace approximation share: a model in whitened coordinates, and its draws."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bayesmort.errors import ModelError, notify
from bayesmort.inference.compiled import CompiledTarget
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.tape.machine import Density, Function, Tape, Vector
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening import whiten

Start = Mapping[str, NDArray[np.float64]]
Blocks = Mapping[str, NDArray[np.integer]]


@dataclass(frozen=True)
class Samples:
    """Draws, with the sampler's `stats` and `diagnostics`, the `seconds` by stage, and any `notices`."""

    posterior: xr.Dataset
    stats: xr.Dataset
    seconds: dict[str, float]
    diagnostics: Diagnostics
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Whitened:
    """A model in `size` coordinates, in which its posterior is close to a standard normal.

    `tape` is that of the `density`, or None if the model was compiled in the ordinary way. `variables` gives
    those that `shapes` names, end to end. `compile_seconds` is the time taken before the whitening began.
    """

    model: pm.Model
    size: int
    density: Density
    tape: Tape | None
    variables: Function
    shapes: dict[str, tuple[int, ...]]
    compile_seconds: float
    notices: tuple[str, ...]

    def dataset(self, points: Iterable[Vector], chains: int, draws: int) -> xr.Dataset:
        """The kept variables at whitened points, which come chain after chain."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        table = np.empty((chains * draws, ends[-1]))
        for row, point in zip(table, points, strict=True):
            row[:] = self.variables(point)
        variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(draws)}
        for (name, shape), values in zip(self.shapes.items(), np.split(table, ends[:-1], 1), strict=True):
            given = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
            labels = {dim: self.model.coords.get(dim) for dim in dims}
            coords |= {dim: np.asarray(known) for dim, known in labels.items() if known is not None}
            variables[name] = ("chain", "draw", *dims), values.reshape(chains, draws, *shape)
        return xr.Dataset(variables, coords)


def prepare(
    model: pm.Model,
    *,
    start: Start | None,
    scales: Sequence[str],
    shapes: Sequence[str],
    blocks: Blocks | None,
    keep: Sequence[str] | None,
    guide: pm.Model | None = None,
) -> Whitened:
    """Lower or compile a model, and whiten it. `sample_graph` describes the arguments."""
    began, start = time.perf_counter(), start or {}
    if unknown := set(start) - {rv.name for rv in model.free_RVs}:
        raise ModelError(f"Start values for {', '.join(sorted(unknown))}, which the model does not sample.")
    if model.discrete_value_vars or not model.free_RVs:
        raise ModelError("Sampling needs a model whose free variables are all continuous, and at least one.")
    names = list(keep) if keep is not None else [v.name for v in (*model.free_RVs, *model.deterministics)]
    target, density, notices = _target(model, start, names)
    if guide is not None:
        _, density, _ = _target(guide, start, [guide.free_RVs[0].name], quiet=True)
    if not np.isfinite(density(target.start)[0]):
        raise ModelError(
            "The posterior density is zero or undefined at the start: check the priors and the data."
        )
    seconds = time.perf_counter() - began
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        hyper = target.positions(scales), target.positions(shapes)
        transport = whiten(density, target.start, target.labels(blocks or {}), *hyper)
    if isinstance(target, CompiledTarget):
        tape, density = None, target.transported(transport)
        variables, sizes = target.variables(names, transport)
    else:
        tape, (outputs, sizes) = target.density(transport), target.variables(names, transport)
        density, variables = tape.density(), outputs.function()
    kept = dict(zip(names, sizes, strict=True))
    return Whitened(model, len(target.start), density, tape, variables, kept, seconds, notices)


def _target(
    model: pm.Model, start: Start, names: Sequence[str], quiet: bool = False
) -> tuple[Target | CompiledTarget, Density, tuple[str, ...]]:
    """The model on a tape if its density and the named variables can be lowered, and otherwise compiled."""
    try:
        target = Target(model, start)
        target.variables(names)
        return target, target.density().density(), ()
    except MemoryError:
        raise
    except Exception as error:  # an unknown operation, or a known one that a new PyTensor has changed
        reason = str(error).rstrip(".") or type(error).__name__
    message = f"The model is compiled in the ordinary way, which is slower ({reason})."
    notices = () if quiet else (notify(message),)
    try:
        compiled = CompiledTarget(model, start)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ModelError(f"PyTensor cannot compile the model and its gradient: {error}") from error
    return compiled, compiled.density, notices
