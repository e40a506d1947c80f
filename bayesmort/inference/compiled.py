"""A PyMC model compiled by PyTensor in the ordinary way, for graphs that the tape cannot lower."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_fn
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import TapeBuilder, Transport
from bayesmort.inference.tape.coordinates import Coordinates
from bayesmort.inference.tape.machine import Density, Function, Vector


class CompiledTarget(Coordinates):
    """What a `Target` offers, as Python functions."""

    def __init__(self, model: pm.Model, start: Mapping[str, NDArray[np.float64]]) -> None:
        self._lock = threading.Lock()
        initial = make_initial_point_fn(model=model, overrides=dict(start), jitter_rvs=set())(0)
        values = {rv.name: model.rvs_to_values[rv] for rv in model.free_RVs}
        super().__init__(
            model, {name: np.asarray(initial[value.name], float) for name, value in values.items()}
        )
        self._point = pt.vector("point", shape=self.start.shape, dtype="float64")
        self._pieces = {}
        for name, at in self.coordinates.items():
            piece = self._point[at.ravel()].reshape(at.shape).astype(values[name].dtype)
            self._pieces[values[name]] = values[name].type.filter_variable(piece)
        logp = graph_replace(model.logp(), self._pieces, strict=False)
        logp = pm.pytensorf.rewrite_pregrad(logp)
        self._logp = self._compile([logp, cast(Variable, pt.grad(logp, self._point))])

    def _compile(self, outputs: Sequence[Variable]) -> Callable[[Vector], list[Vector]]:
        return pm.pytensorf.compile([self._point], outputs, on_unused_input="ignore")

    def density(self, point: Vector) -> tuple[float, Vector]:
        """The log density, or -inf where it or its gradient is not finite, and the gradient."""
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._logp(point)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return float(value) if finite else -np.inf, gradient

    def transported(self, transport: Transport) -> Density:
        """The density in the transport's coordinates. The transport itself still runs on a tape."""
        size, forward = len(self.start), _function(transport, len(self.start))
        # With the model's gradient as further inputs, one reverse pass pulls it back.
        builder = TapeBuilder(2 * size)
        moved, jacobian = transport(builder, builder.inputs[:size])
        pulled = builder.apply(k.MUL, moved, builder.inputs[size:])
        backward = builder.density_tape(builder.join([pulled, *jacobian])).density()

        def density(whitened: Vector) -> tuple[float, Vector]:
            point = forward(whitened)
            value, gradient = self.density(point[:size])
            _, slope = backward(np.concatenate([whitened, gradient]))
            total = value + point[size:].sum()
            return total if np.isfinite(total) else -np.inf, slope[:size]

        return density

    def variables(self, names: Sequence[str], transport: Transport) -> tuple[Function, list[tuple[int, ...]]]:
        """A function giving the named variables end to end, and their shapes."""
        graphs = self.model.replace_rvs_by_values([self.model[name] for name in names])
        evaluate = self._compile(graph_replace(graphs, self._pieces, strict=False))
        size, forward = len(self.start), _function(transport, len(self.start))

        def flat(point: Vector) -> Vector:
            return np.concatenate([np.ravel(value) for value in evaluate(point)])

        def variables(whitened: NDArray[np.float64]) -> NDArray[np.float64]:
            with self._lock:
                return np.apply_along_axis(flat, -1, forward(whitened)[..., :size])

        return variables, [np.shape(value) for value in evaluate(self.start)]


def _function(transport: Transport, size: int) -> Function:
    """The transport's point, followed by the terms of its log Jacobian."""
    builder = TapeBuilder(size)
    moved, jacobian = transport(builder, builder.inputs)
    return builder.function_tape(builder.join([moved, *jacobian])).function()
