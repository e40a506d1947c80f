"""The step that a break in the exposures puts into the death rates."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.breaks import Break, YearSpan, find_breaks
from bayesmort.data.grid import Floats
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

YEARS_BETWEEN_CENSUSES = 10
EXPECTED_SHARES, SHARE_SPREAD = np.array([1.0, 0.0]), 0.5


class CensusBreaks(Term, kind="census-breaks"):
    """Keeps breaks in the exposures out of the trend, so that forecasts go on from the newest count.

    Before a break, the rates are off by the jump in the exposures. For each break the fit learns two
    multiples of that jump: the step in the rates, and the part of it that had built up over the ten years
    before. A point fit has the step alone.

    Parameters
    ----------
    years : tuple of (int, int), optional
        The first and last year of each break. By default they are looked for in the data.
    """

    order = 6
    in_baseline = True
    is_optional = True
    years: tuple[YearSpan, ...] | None = None

    def for_data(self, data: MortalityData) -> "CensusBreaks":
        if self.years is not None:
            return self
        return CensusBreaks(years=tuple(one.years for one in find_breaks(data)))

    def reopened(self) -> "CensusBreaks":
        return CensusBreaks()

    def formula(self, context: Context) -> str:
        return "census breaks"

    def bind(self, frame: Frame, context: Context) -> Component | None:
        breaks = find_breaks(frame.data, self.years)
        return _Steps(breaks, frame) if breaks else None


class _Steps(Component):
    part, passing = "breaks", True

    def __init__(self, breaks: list[Break], frame: Frame) -> None:
        self.breaks = breaks
        parts = np.arange(1 if frame.classical else len(EXPECTED_SHARES))
        coords = {"census_break": np.array([one.years[0] for one in breaks]), "break_part": parts}
        self.slots = [Slot("break_share", "Share of a break's jump", frame.rows("all"), coords, start=1)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        parts: list[Product | Array] = []
        for number, one in enumerate(self.breaks):
            changes = one.changes[np.ix_(cells.population, cells.age)][None]
            shares, calendars = values["break_share"][:, :, number], _calendars(one, cells)
            used = range(self.slots[0].shape[-1])
            calendar = sum(shares[..., part : part + 1, None] * calendars[part] for part in used)
            parts.append(cells.ops.matmul(changes, calendar))
        return parts

    def build(self, graph: "Builder") -> Values:
        (slot,) = self.slots
        start = np.broadcast_to(EXPECTED_SHARES, slot.shape).copy()
        shares = graph.normal("break_share_free", EXPECTED_SHARES, SHARE_SPREAD, start, slot.dims)
        return {"break_share": graph.report("break_share", shares, slot.dims)}

    def free_variables(self, draws: Draws) -> Draws:
        return {"break_share_free": draws["break_share"]}


def _calendars(one: Break, cells: Cells) -> tuple[Floats, Floats]:
    """For each of the break's years (1, 1, year, period): the years before it, and what had not built up."""
    before = one.before(cells.years)
    unbuilt = np.clip((one.years[0] - 1 - cells.years) / YEARS_BETWEEN_CENSUSES, 0, 1)
    return before[None, None], -(before * unbuilt)[None, None]
