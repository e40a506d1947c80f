"""Years whose mortality says nothing of the trend."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats, Integers
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term
from bayesmort.models.terms.unusual_years import find_shocks

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

AFTERMATH = 0.15  # the prior size of what is left in the year after a shock, relative to that of a shock
FADE_CONCENTRATION = 8  # of the Beta distribution from which each path takes its fade


class Shock(Term, kind="shock"):
    """An age-smooth effect for each shock year.

    A point fit has no such effects: it leaves those years out when it estimates the indices' process.

    Parameters
    ----------
    years : tuple of int
    by : {"population", "all"}
        Whether each population has its own effects.
    fade : float
        The share of the latest shock's excess that is left a year later, on average over the paths.
        Once there are data after the shock, they say how much was left.
    find : bool
        Whether to add the years in which the data show a shock.
    found : tuple of int, optional
        Once they have been looked for, those of `years` that were added so.
    """

    order = 5
    in_baseline = True
    years: tuple[int, ...] = ()
    by: Literal["population", "all"] = "population"
    fade: float = Field(default=0, ge=0, lt=1)
    find: bool = False
    found: tuple[int, ...] | None = None

    def for_data(self, data: MortalityData) -> "Shock":
        if not self.find:
            return self
        found = find_shocks(data, self.years)
        return self.model_copy(
            update={"years": tuple(sorted({*self.years, *found})), "found": found, "find": False}
        )

    def reopened(self) -> "Shock":
        if self.found is None:
            return self
        named = tuple(year for year in self.years if year not in self.found)
        return self.model_copy(update={"years": named, "found": None, "find": True})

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
        self.fade = term.fade
        since = np.arange(frame.time.count) - np.flatnonzero(frame.shocked)[-1] - 1
        if term.fade and since[-1] >= 0:
            aftermath = AFTERMATH * term.fade ** (frame.time.step * (np.maximum(since, 0) + 1) - 1)
            self.calendar = np.vstack([self.calendar, aftermath * (since >= 0)])
        if term.found:
            self.notices = (
                f"Mortality leapt in {', '.join(map(str, term.found))}: these are taken as shock years, "
                "which stay out of the trend and recur in forecasts.",
            )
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
        """Each future period repeats a fitted one at random: its shock, or nothing. The last shock fades."""
        count, fitted = self.calendar.shape
        calendar = np.zeros((future.paths, count, future.time.count))
        calendar[..., :fitted] = self.calendar
        if future.shocks and (rng := future.generator("shock")) is not None:
            repeated = rng.integers(fitted, size=(future.steps, future.paths))
            calendar[..., fitted:] = self.calendar[:, repeated].transpose(2, 0, 1)
        if self.fade:
            fade = np.full(future.paths, self.fade)
            if (rng := future.generator("fade")) is not None:
                fade = rng.beta(FADE_CONCENTRATION * fade, FADE_CONCENTRATION * (1 - fade))
            years = future.time.step * np.arange(1, future.steps + 1)
            calendar[:, -1, fitted:] += self.calendar[-1, -1] * fade[:, None] ** years
        return {"shock_calendar": calendar}
