"""The laws of Gompertz and Makeham: mortality by age alone."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmort.data.grid import Flags
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term
from bayesmort.surfaces.long_term import middle_ages

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

CENTRE = 70
"""The age at which the level is taken, so that it is nearly independent of the slope."""
LEVEL, SLOPE, CONSTANT = "gompertz_level", "gompertz_slope", "makeham_log_constant"


class MortalityLaw(Term, kind="mortality-law"):
    """A force of mortality that rises exponentially with age, and is the same in every year.

    Parameters
    ----------
    makeham : bool
        Adds a force that is the same at all ages.
    by : {"population", "sex", "all"}
        Who has their own parameters.
    """

    order = 0
    in_baseline = is_law = True
    makeham: bool = False
    by: Literal["population", "sex", "all"] = "population"

    def priors(self, context: Context) -> dict[str, Prior]:
        priors = {LEVEL: Prior("Normal", mu=-4, sigma=2), SLOPE: Prior("Normal", mu=0.1, sigma=0.05)}
        if self.makeham:
            priors[CONSTANT] = Prior("Normal", mu=-7.5, sigma=1.5)
        return priors

    def formula(self, context: Context) -> str:
        line = f"{LEVEL} + {SLOPE} (x - {CENTRE})"
        return f"log(exp({CONSTANT}) + exp({line}))" if self.makeham else line

    def bind(self, frame: Frame, context: Context) -> Component:
        return _Law(self, frame)


class _Law(Component):
    def __init__(self, term: MortalityLaw, frame: Frame) -> None:
        self.term, self.rows = term, frame.rows(term.by)
        # A cell's rate is the force at its exact middle, which is half a year above its middle whole age.
        self.from_centre = middle_ages(frame.ages, frame.data.age_widths) + 0.5 - CENTRE
        self.slots = [
            Slot(LEVEL, f"Log force of mortality at {CENTRE}", self.rows, spread=2.0, start=-4.0),
            Slot(SLOPE, "Its rise with each year of age", self.rows, spread=0.05, start=0.1),
        ]
        if term.makeham:
            self.slots = [*self.slots, Slot(CONSTANT, "Log of the constant force", self.rows, start=-7.5)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        own = {slot.name: cells.of_rows(values[slot.name], self.rows)[..., None] for slot in self.slots}
        curve = own[LEVEL] + own[SLOPE] * self.from_centre[cells.age]
        if self.term.makeham:
            curve = curve + cells.ops.softplus(own[CONSTANT] - curve)
        return [curve[..., None]]

    def build(self, graph: "Builder") -> Values:
        values = {}
        for slot in self.slots:
            start = graph.estimate[slot.name]
            free = graph.prior(f"{slot.name}_free", slot.name, start, slot.dims, rows=self.rows, keep=False)
            values[slot.name] = graph.report(slot.name, free, slot.dims)
        return values

    def free_variables(self, draws: Draws) -> Draws:
        return {f"{slot.name}_free": draws[slot.name] for slot in self.slots}

    def informed_ages(self, informed: Flags) -> Flags:
        return np.ones_like(informed)
