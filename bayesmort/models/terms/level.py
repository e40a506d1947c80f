"""The age profile alpha(x)."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmort.data.grid import Flags, Floats
from bayesmort.errors import ModelError
from bayesmort.models.ages import level_prior
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder


class Level(Term, kind="level"):
    """The level of mortality at each age.

    Parameters
    ----------
    by : {"population", "sex", "all"}
        Who has their own profile.
    smooth : bool
        Gives the profile's curvature a prior, so that neighbouring ages inform each other.
    pooled : bool
        Draws each population's profile towards a common curve plus a shift.
    name : str
        Of the profile in the posterior.
    """

    order = 0
    by: Literal["population", "sex", "all"] = "population"
    smooth: bool = False
    pooled: bool = False
    name: str = "alpha"

    def priors(self, context: Context) -> dict[str, Prior]:
        if self.pooled and (self.smooth or self.by != "population" or not context.multipopulation):
            raise ModelError("Pooling age profiles needs a multipopulation model with a free level alpha(x).")
        pooling = {"pooling": Prior("LogNormal", mu=-2.3, sigma=0.7)} if self.pooled else {}
        return {"alpha": Prior("Normal", mu=-4, sigma=4), **pooling}

    def formula(self, context: Context) -> str:
        return f"{self.name}(x)"

    def bind(self, frame: Frame, context: Context) -> Component:
        return _Profile(self, frame)


class _Profile(Component):
    def __init__(self, term: Level, frame: Frame) -> None:
        self.term, self.frame, self.name = term, frame, term.name
        self.slot = Slot(term.name, "Level by age", frame.rows(term.by), {"age": frame.ages})
        self.slots = [self.slot]
        self.profile = self.slot
        self.ties_populations, self.is_national = term.pooled, term.by in ("all", "sex")

    def informed_ages(self, informed: Flags) -> Flags:
        return self.slot.rows.sums(informed.astype(float))[self.slot.rows.of] > 0

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        profile = cells.of_rows(values[self.name], self.slot.rows)[..., cells.age]
        own = len(self.slot.rows) > 1
        return [Product(profile[..., None], np.ones((1, 1, 1, len(cells.time))), own_ages=own)]

    def build(self, graph: "Builder") -> Values:
        start = graph.estimate.get(self.name, graph.estimate.get("alpha"))
        assert start is not None
        if len(start) > len(self.slot.rows):
            weights = self.frame.used.sum(axis=2) + 1e-9
            start = self.slot.rows.sums(start * weights) / self.slot.rows.sums(weights)
        if self.term.smooth:
            profile = self._smooth(graph, start)
        elif self.term.pooled:
            profile = self._pooled(graph, start)
        else:
            free = f"{self.name}_free"
            profile = graph.prior(free, "alpha", start, self.slot.dims, rows=self.slot.rows, keep=False)
        return {self.name: graph.report(self.name, profile, self.slot.dims)}

    def _smooth(self, graph: "Builder", start: Floats) -> Array:
        import pytensor.tensor as pt

        contrasts, spread = level_prior(self.frame.ages)
        rows, free, starts = self.slot.rows, len(contrasts) - len(spread), start @ contrasts.T
        anchors = graph.prior(
            f"{self.name}_anchor", "alpha", starts[:, :free], (rows.dim, "anchor"), rows=rows, keep=False
        )
        curvature = graph.normal(
            f"{self.name}_curvature", 0, spread, starts[:, free:], (rows.dim, "bend"), rows
        )
        return pt.dot(pt.concatenate([anchors, curvature], axis=1), np.linalg.inv(contrasts).T)

    def _pooled(self, graph: "Builder", start: Floats) -> Array:
        name, rows = self.name, self.slot.rows
        common = graph.prior(f"{name}_common", "alpha", start.mean(axis=0), ("age",))
        spread = graph.prior(f"{name}_pooling", "pooling", 0.1)
        shift = graph.normal(f"{name}_shift", 0, 0.5, start.mean(axis=1) - start.mean(), (rows.dim,), rows)
        graph.scales.append(f"{name}_pooling")
        return graph.normal(f"{name}_free", common + shift[:, None], spread, start, self.slot.dims, rows)

    def free_variables(self, draws: Draws) -> Draws:
        name, profile = self.name, draws[self.name]
        if self.term.smooth:
            contrasts, spread = level_prior(self.frame.ages)
            anchors, curvature = np.split(profile @ contrasts.T, [len(contrasts) - len(spread)], axis=-1)
            return {f"{name}_anchor": anchors, f"{name}_curvature": curvature}
        if self.term.pooled:  # the shift's conditional mean, which no cell depends on
            shift = (profile - draws[f"{name}_common"][:, None]).mean(axis=-1)
            return {f"{name}_free": profile, f"{name}_shift": shift}
        return {f"{name}_free": profile}
