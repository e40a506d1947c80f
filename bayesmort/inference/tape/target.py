"""A PyMC model as a density on one flat vector of unconstrained coordinates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayesmort.errors import ModelError
from bayesmort.inference.tape.builder import Builder, Slots, Value
from bayesmort.inference.tape.lowering import lower
from bayesmort.inference.tape.machine import Tape

# Records a change of variables: gives the model's coordinates and the terms of the log Jacobian.
Transport = Callable[[Builder], tuple[Slots, list[Value]]]


def _unchanged(builder: Builder) -> tuple[Slots, list[Value]]:
    return builder.inputs, []


class Target:
    """`start` is the first point, and `coordinates` the positions of each free variable within it."""

    def __init__(self, model: Any, start: Mapping[str, np.ndarray]) -> None:
        if unknown := set(start) - {rv.name for rv in model.free_RVs}:
            raise ModelError(
                f"Start values for {', '.join(sorted(unknown))}, which the model does not sample."
            )
        if model.discrete_value_vars or not model.free_RVs:
            raise ModelError("NUTS needs a model whose free variables are all continuous, and at least one.")
        self.model = model
        self._terms = model.logp(sum=False)
        self.coordinates: dict[str, np.ndarray] = {}
        pieces, size = [], 0
        for name, value in self._unconstrained(start).items():
            self.coordinates[name] = np.asarray(size + np.arange(value.size).reshape(value.shape))
            pieces.append(value.ravel())
            size += value.size
        self.start = np.concatenate(pieces)

    def positions(self, names: Sequence[str]) -> np.ndarray:
        return np.concatenate([np.empty(0, int), *(self.coordinates[name].ravel() for name in names)])

    def labels(self, blocks: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each coordinate's block, or -1."""
        labels = np.full(len(self.start), -1)
        for name, label in blocks.items():
            labels[self.coordinates[name]] = label
        return labels

    def _unconstrained(self, start: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """As `model.initial_point`, which would compile a function."""
        builder, result = Builder(0), {}
        known: dict[Any, Value] = {}
        for rv in self.model.free_RVs:
            (value,) = lower(builder, [support_point(rv)], known)
            given = start.get(rv.name, self.model.rvs_to_initial_values.get(rv))
            if isinstance(given, np.ndarray | np.number | float | int | list):
                value = np.broadcast_to(given, np.shape(value))
            known[rv] = value = np.array(value, float)
            if transform := self.model.rvs_to_transforms.get(rv):
                (value,) = lower(builder, [transform.forward(pt.as_tensor(value), *rv.owner.inputs)], known)
            result[rv.name] = np.asarray(value, float)
        return result

    def _lower(self, outputs: list[Any], transport: Transport) -> tuple[Builder, list[Value], list[Value]]:
        builder = Builder(len(self.start))
        point, jacobian = transport(builder)
        known = {
            self.model.rvs_to_values[self.model[name]]: point[at] for name, at in self.coordinates.items()
        }
        return builder, lower(builder, outputs, known), jacobian

    def density(self, transport: Transport = _unchanged) -> Tape:
        builder, terms, jacobian = self._lower(self._terms, transport)
        return builder.density_tape(builder.join([*terms, *jacobian]))

    def variables(
        self, names: Sequence[str], transport: Transport = _unchanged
    ) -> tuple[Tape, list[tuple[int, ...]]]:
        """A tape giving the named variables end to end, and their shapes."""
        graphs = self.model.replace_rvs_by_values([self.model[name] for name in names])
        builder, values, _ = self._lower(graphs, transport)
        return builder.function_tape(builder.join(values)), [np.shape(value) for value in values]
