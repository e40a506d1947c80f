"""A PyMC model as a density on one flat vector of unconstrained coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import support_point
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.graph.basic import Variable
from pytensor.graph.rewriting.basic import SequentialGraphRewriter
from pytensor.tensor.random.op import RandomVariable

from bayesmort.inference.tape.builder import Slots, TapeBuilder, Transport, Value, shape_of
from bayesmort.inference.tape.coordinates import Coordinates
from bayesmort.inference.tape.lowering import lower
from bayesmort.inference.tape.machine import Tape


def _unchanged(_builder: TapeBuilder, point: Slots) -> tuple[Slots, list[Value]]:
    return point, []


def _unconstrained(
    model: pm.Model, start: Mapping[str, NDArray[np.float64]]
) -> dict[str, NDArray[np.float64]]:
    """As `model.initial_point`, which would compile a function."""
    builder, result = TapeBuilder(0), {}
    known: dict[Variable, Value] = {}
    for rv in model.free_RVs:
        (value,) = lower(builder, [support_point(rv)], known)
        given = start.get(rv.name, model.rvs_to_initial_values.get(rv))
        if isinstance(given, np.ndarray | np.number | float | int | list):
            value = np.broadcast_to(given, shape_of(value))
        known[rv] = value = np.array(value, float)
        if transform := model.rvs_to_transforms.get(rv):
            (value,) = lower(builder, [transform.forward(pt.as_tensor(value), *rv.owner.inputs)], known)
        result[rv.name] = np.asarray(value, float)
    return result


def _log_densities(model: pm.Model) -> list[Variable]:
    """As `model.logp(sum=False)`, less its slow search for derived distributions if there are none."""
    if not all(isinstance(rv.owner.op, RandomVariable) for rv in model.basic_RVs):
        return model.logp(sum=False)
    terms = transformed_conditional_logp(
        model.basic_RVs,
        rvs_to_values=model.rvs_to_values,
        rvs_to_transforms=model.rvs_to_transforms,
        ir_rewriter=SequentialGraphRewriter(),
    )
    return [*terms, *model.replace_rvs_by_values(model.potentials)]


class Target(Coordinates):
    """Lowers a model's density and variables. `start` holds constrained values by name."""

    def __init__(self, model: pm.Model, start: Mapping[str, NDArray[np.float64]]) -> None:
        self._terms = _log_densities(model)
        self._graphs: dict[tuple[str, ...], list[Variable]] = {}
        super().__init__(model, _unconstrained(model, start))

    def _lower(
        self, outputs: list[Variable], transport: Transport
    ) -> tuple[TapeBuilder, list[Value], list[Value]]:
        builder = TapeBuilder(len(self.start))
        point, jacobian = transport(builder, builder.inputs)
        known: dict[Variable, Value] = {
            self.model.rvs_to_values[self.model[name]]: point[at] for name, at in self.coordinates.items()
        }
        return builder, lower(builder, outputs, known), jacobian

    def density(self, transport: Transport = _unchanged) -> Tape:
        """The tape of the log density in the transport's coordinates."""
        builder, terms, jacobian = self._lower(self._terms, transport)
        return builder.density_tape(builder.join([*terms, *jacobian]))

    def variables(
        self, names: Sequence[str], transport: Transport = _unchanged
    ) -> tuple[Tape, list[tuple[int, ...]]]:
        """A tape giving the named variables end to end, and their shapes."""
        if (key := tuple(names)) not in self._graphs:
            self._graphs[key] = self.model.replace_rvs_by_values([self.model[name] for name in names])
        builder, values, _ = self._lower(self._graphs[key], transport)
        return builder.function_tape(builder.join(values)), [shape_of(value) for value in values]
