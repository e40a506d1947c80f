"""What NUTS and the Laplace approximation share: a model in whitened coordinates, and its draws."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pymc as pm
import xarray as xr
from joblib import cpu_count
from numpy.typing import NDArray

from bayesmort.errors import ModelError, notify
from bayesmort.inference.compiled import CompiledTarget
from bayesmort.inference.diagnostics import Diagnostics, Quality
from bayesmort.inference.tape.builder import Transport
from bayesmort.inference.tape.machine import Density, Function, Tape, Vector
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening.curvature import Matrix
from bayesmort.inference.whitening.general import whiten
from bayesmort.inference.whitening.marginal import marginal, membership
from bayesmort.inference.whitening.staging import staged

Result = TypeVar("Result")
Start = Mapping[str, NDArray[np.float64]]
Blocks = Mapping[str, NDArray[np.integer]]


@dataclass(frozen=True)
class Samples:
    """Draws, with the `seconds` by stage and any `notices`.

    Those of NUTS have `stats` and `diagnostics`, and those of the Laplace approximation a `quality`.
    """

    posterior: xr.Dataset
    stats: xr.Dataset | None
    seconds: dict[str, float]
    diagnostics: Diagnostics | None
    notices: tuple[str, ...]
    quality: Quality | None = None


@dataclass(frozen=True)
class Whitened:
    """A model in `size` coordinates, in which its posterior is close to a standard normal.

    `tape` is that of the `density`, or None if the model was compiled in the ordinary way. `variables` gives
    those that `shapes` names, end to end, and that many `threads` may call it at once.
    """

    model: pm.Model
    size: int
    density: Density
    tape: Tape | None
    variables: Function
    threads: int
    shapes: dict[str, tuple[int, ...]]

    def gradient_errors(
        self, draws: Matrix, mean: Vector | float = 0.0, spread: Vector | float = 1.0
    ) -> Matrix:
        """At standard normal draws, moved and stretched: the gradient less that of their own distribution.

        Where the density is undefined, all of the latter is an error.
        """
        errors = draws.copy()

        def add_gradient(error: Vector) -> None:
            value, gradient = self.density(mean + spread * error)
            if np.isfinite(value):
                error += spread * gradient

        self.for_each(add_gradient, errors)
        return errors

    def for_each(self, work: Callable[[Vector], Result], rows: Matrix) -> list[Result]:
        """Work that calls the density, done for each row, on threads if it can be."""
        threads = self.threads if self.tape else 1
        with ThreadPoolExecutor(threads) as pool:
            shares = pool.map(lambda share: list(map(work, share)), np.array_split(rows, threads))
            return [result for share in shares for result in share]

    def dataset(self, points: Iterable[Matrix], chains: int, draws: int) -> xr.Dataset:
        """The kept variables at whitened points, which come as the rows of matrices, chain after chain."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        table, first = np.empty((chains * draws, ends[-1])), 0

        def fill(rows: Matrix, batch: Matrix) -> None:
            rows[:] = self.variables(batch)

        with ThreadPoolExecutor(self.threads) as pool:
            for batch in points:
                rows = table[first : (first := first + len(batch))]
                pieces = min(self.threads * (len(batch) // 200 + 1), len(batch))
                list(pool.map(fill, np.array_split(rows, pieces), np.array_split(batch, pieces)))
        variables, coords = {}, {"chain": np.arange(chains), "draw": np.arange(draws)}
        for (name, shape), values in zip(self.shapes.items(), np.split(table, ends[:-1], 1), strict=True):
            given = self.model.named_vars_to_dims.get(name) or [None] * len(shape)
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given)]
            labels = {dim: self.model.coords.get(dim) for dim in dims}
            coords |= {dim: np.asarray(known) for dim, known in labels.items() if known is not None}
            variables[name] = ("chain", "draw", *dims), values.reshape(chains, draws, *shape)
        return xr.Dataset(variables, coords)


class Prepared:
    """A model on a tape, or else compiled in the ordinary way. `sample_graph` describes the arguments."""

    def __init__(
        self,
        model: pm.Model,
        start: Start | None,
        keep: Sequence[str] | None,
        cores: int | None,
        guide: pm.Model | None = None,
    ) -> None:
        began, start = time.perf_counter(), start or {}
        if unknown := set(start) - {rv.name for rv in model.free_RVs}:
            raise ModelError(
                f"Start values for {', '.join(sorted(unknown))}, which the model does not sample."
            )
        if model.discrete_value_vars or not model.free_RVs:
            raise ModelError(
                "Sampling needs a model whose free variables are all continuous, and at least one."
            )
        self.threads = min(cores or cpu_count(), cpu_count())  # joblib heeds affinity and a container's quota
        self.names = (
            list(keep) if keep is not None else [v.name for v in (*model.free_RVs, *model.deterministics)]
        )
        self.target, self.density, obstacle = _target(model, start, self.names, self.threads)
        self.notices: tuple[str, ...] = ()
        if obstacle:
            self.notices = (
                notify(f"The model is compiled in the ordinary way, which is slower ({obstacle})."),
            )
        if guide is not None:
            _, self.density, _ = _target(guide, start, [guide.free_RVs[0].name], self.threads)
        if not np.isfinite(self.density(self.target.start)[0]):
            raise ModelError(
                "The posterior density is zero or undefined at the start: check the priors and the data."
            )
        self.seconds = time.perf_counter() - began

    def whitened(
        self, scales: Sequence[str], shapes: Sequence[str], blocks: Blocks, independent_blocks: bool
    ) -> Whitened:
        """Find the posterior's shape, and the coordinates that make it a standard normal."""
        with np.errstate(all="ignore"):
            transport = self._transport(scales, shapes, blocks, independent_blocks)
        if isinstance(self.target, CompiledTarget):
            tape, density = None, self.target.transported(transport)
            variables, sizes = self.target.variables(self.names, transport)
        else:
            tape = self.target.density(transport)
            outputs, sizes = self.target.variables(self.names, transport)
            density, variables = tape.density(self.threads), outputs.function(self.threads)
        kept = dict(zip(self.names, sizes, strict=True))
        return Whitened(
            self.target.model, len(self.target.start), density, tape, variables, self.threads, kept
        )

    def _transport(
        self, scales: Sequence[str], shapes: Sequence[str], blocks: Blocks, independent_blocks: bool
    ) -> Transport:
        """The staged whitening where the model has the structure for it, and otherwise the general one."""
        target, density = self.target, self.density
        start, labels, positions = target.start, target.labels(blocks), target.positions(scales)
        alone = labels.max() < 0
        suited = scales and not shapes and (alone or independent_blocks)
        if suited and (members := membership(density, start, positions)):
            with ThreadPoolExecutor(self.threads, initializer=partial(np.seterr, all="ignore")) as pool:
                found = marginal(density, start, labels, members, target.bounded(), pool)
            if found.settled or not alone:
                return staged(found, members)
        return whiten(density, start, labels, positions, target.positions(shapes))


def _target(
    model: pm.Model, start: Start, names: Sequence[str], threads: int
) -> tuple[Target | CompiledTarget, Density, str]:
    """The model on a tape if its density and the named variables can be lowered; or compiled, and why."""
    try:
        target = Target(model, start)
        target.variables(names)
        return target, target.density().density(threads), ""
    except MemoryError:
        raise
    except Exception as error:  # an unknown operation, or a known one that a new PyTensor has changed
        obstacle = str(error).rstrip(".") or type(error).__name__
    try:
        compiled = CompiledTarget(model, start)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ModelError(f"PyTensor cannot compile the model and its gradient: {error}") from error
    return compiled, compiled.density, obstacle
