"""Named years whose mortality says nothing of the trend."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder


class Shock(Term, kind="shock"):
    """An age-smooth effect for each named year, in that year alone.

    A point fit has no such effects: it leaves those years out when it estimates the indices' process.

    Parameters
    ----------
    years : tuple of int
    by : {"population", "all"}
        Whether each population has its own effects.
    """

    order = 5
    in_baseline = True
    years: tuple[int, ...]
    by: Literal["population", "all"] = "population"

    @property
    def unusual_years(self) -> tuple[int, ...]:
        return self.years

    def priors(self, context: Context) -> dict[str, Prior]:
        return {"shock": Prior("Normal", mu=0, sigma=0.3)}

    def formula(self, context: Context) -> str:
        return "shocks"

    def bind(self, frame: Frame, context: Context) -> Component | None:
        return _Shocks(self, frame) if frame.shocked.any() and not frame.classical else None


def shock_basis(ages: Integers) -> Floats:
    """Overlapping bumps in age (bump, age), scaled so that a shock has one prior variance at all ages."""
    bumps = np.exp(-0.5 * ((ages - np.arange(ages[0], ages[-1] + 10, 10)[:, None]) / 10) ** 2)
    return bumps / np.linalg.norm(bumps, axis=0)


class _Shocks(Component):
    part, passing = "shocks", True

    def __init__(self, term: Shock, frame: Frame) -> None:
        self.basis, self.rows = shock_basis(frame.ages), frame.rows(term.by)
        self.calendar = np.eye(frame.time.count)[frame.shocked]
        coords = {"shock_year": np.arange(len(self.calendar)), "bump": np.arange(len(self.basis))}
        self.slots = [Slot("shock", "Shocks", self.rows, coords)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        effects = cells.ops.matmul(cells.of_rows(values["shock"], self.rows), self.basis[:, cells.age])
        calendar = values.get("shock_calendar", self.calendar[None])[..., cells.time]
        return [Product(effects.swapaxes(2, 3), calendar[:, None], own_ages=len(self.rows) > 1)]

    def build(self, graph: "Builder") -> Values:
        (slot,) = self.slots
        return {"shock": graph.prior("shock", "shock", np.zeros(slot.shape), slot.dims, rows=self.rows)}

    def project(self, draws: Draws, future: Future) -> Draws:
        """Each future period repeats a fitted one at random: its shock, or nothing."""
        count, fitted = self.calendar.shape
        calendar = np.zeros((future.paths, count, future.time.count))
        calendar[..., :fitted] = self.calendar
        if future.shocks and (rng := future.generator("shock")) is not None:
            repeated = rng.integers(fitted, size=(future.steps, future.paths))
            calendar[..., fitted:] = self.calendar[:, repeated].transpose(2, 0, 1)
        return {"shock_calendar": calendar}
