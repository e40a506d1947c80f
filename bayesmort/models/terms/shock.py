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
from bayesmort.models.terms.recurrence import RECORD_AGES, recurring, shock_record
from bayesmort.models.terms.unusual_years import find_shocks, lasting_share, runs_of

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

AFTERMATH = 0.15  # the prior size of what is left in the year after a shock, relative to that of a shock
FADE_CONCENTRATION, LASTING_CONCENTRATION = 8, 2  # of the Beta distributions from which paths take them


class Shock(Term, kind="shock"):
    """An age-smooth effect for each shock year, and shocks that recur in the future.

    A point fit has no such effects: it leaves those years out when it estimates the indices' process.

    Parameters
    ----------
    years : tuple of int
    by : {"population", "all"}
        Whether each population has its own effects.
    fade : float
        The share of the latest shock's excess that is left a year later, on average over the paths.
        Once there are data after the shock, they say how much was left.
    lasting : float
        The share of that excess that stays for good, on average over the paths. For a shock that was found,
        and has not ended, it grows with the shock's length.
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
    lasting: float = Field(default=0, ge=0, lt=1)
    find: bool = False
    found: tuple[int, ...] | None = None

    def for_data(self, data: MortalityData) -> "Shock":
        if not self.find:
            return self
        found = find_shocks(data, self.years)
        chosen = {"years": tuple(sorted({*self.years, *found})), "found": found, "find": False}
        if data.time.last_year in found:
            chosen["lasting"] = max(self.lasting, lasting_share(len(runs_of(found)[-1])))
        return self.model_copy(update=chosen)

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
        if frame.classical:
            return None
        return _Shocks(self, frame) if frame.shocked.any() else _FutureShocks(frame)


def shock_basis(ages: Integers) -> Floats:
    """Overlapping bumps in age (bump, age), scaled so that a shock has one prior variance at all ages."""
    bumps = np.exp(-0.5 * ((ages - np.arange(ages[0], ages[-1] + 10, 10)[:, None]) / 10) ** 2)
    return bumps / np.linalg.norm(bumps, axis=0)


class _FutureShocks(Component):
    """The shocks of the long record, for data that have none of their own."""

    part, passing, is_national = "shocks", True, True

    def __init__(self, frame: Frame) -> None:
        self.time = frame.time
        self.by_age = np.array(
            [np.interp(frame.middles, RECORD_AGES, one) for one in np.eye(len(RECORD_AGES))]
        )
        # Each of the population's own shocks, as the rows of its calendar (year, row) that it runs through.
        self.own: list[Floats] = []

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        if "future_shocks" not in values:
            return []
        course = values["future_shocks"][:, None, :, :][..., cells.time]
        return [Product(self.by_age[:, cells.age].T[None, None], course)]

    def _chances(self) -> Floats:
        return shock_record().chances(len(self.own), self.time.count * self.time.step)

    def _recurring(self, future: Future, rows: int) -> Floats:
        """(path, column, period): the record's effects by age, then the weight of each calendar row."""
        course = np.zeros((future.paths, len(RECORD_AGES) + rows, future.time.count))
        if not future.shocks or (rng := future.generator("shock")) is None:
            return course
        shocks = [np.pad(shock, ((0, 0), (0, rows))) for shock in shock_record().shocks]
        shocks += [np.pad(shock, ((0, 0), (len(RECORD_AGES), 0))) for shock in self.own]
        yearly = recurring(shocks, self._chances(), future.steps * self.time.step, future.paths, rng)
        by_period = yearly.reshape(future.steps, self.time.step, *yearly.shape[1:]).mean(axis=1)
        course[..., self.time.count :] = by_period.transpose(1, 2, 0)
        return course

    def project(self, draws: Draws, future: Future) -> Draws:
        course = self._recurring(future, 0)
        return {"future_shocks": course} if course.any() else {}

    def assumptions(self, future: Future) -> list[str]:
        if not future.shocks or future.seed is None:
            return ["No shock, such as a pandemic, comes in the future."]
        shocks, chances = [*shock_record().shocks, *self.own], self._chances()
        length = np.average([len(shock) for shock in shocks], weights=chances)
        excess = np.expm1(np.concatenate(shock_record().shocks)[:, RECORD_AGES > 65].mean())
        own = chances[len(shock_record().shocks) :].sum() / chances.sum()
        text = (
            f"A shock, such as a pandemic, starts about once in {1 / chances.sum():.0f} years and lasts "
            f"{length:.1f} years on average. Each repeats one that a country has had in peacetime since "
            f"1900, with a mean excess of {excess:.0%} at ages over 65"
        )
        return [f"{text}; or, in {own:.0%} of cases, one of the fitted years." if own else f"{text}."]


class _Shocks(_FutureShocks):
    has_past_shocks = True

    def __init__(self, term: Shock, frame: Frame) -> None:
        super().__init__(frame)
        self.basis, self.rows = shock_basis(frame.ages), frame.rows(term.by)
        self.is_national = term.by in ("all", "sex")
        self.calendar = np.eye(frame.time.count)[frame.shocked]
        self.fade, self.lasting, self.latest = term.fade, term.lasting, len(self.calendar) - 1
        self.latest_year = int(frame.time.years[frame.shocked][-1])
        since = np.arange(frame.time.count) - np.flatnonzero(frame.shocked)[-1] - 1
        if term.fade and since[-1] >= 0:
            aftermath = AFTERMATH * term.fade ** (frame.time.step * (np.maximum(since, 0) + 1) - 1)
            self.calendar = np.vstack([self.calendar, aftermath * (since >= 0)])
        for run in runs_of(np.flatnonzero(frame.shocked)):
            periods = self.calendar[:, run].T
            self.own.append(periods.repeat(frame.time.step, axis=0))
        if term.found:
            self.notices = (
                f"Mortality leapt in {', '.join(map(str, term.found))}: these are taken as shock years, "
                "which stay out of the trend.",
            )
        coords = {"shock_year": np.arange(len(self.calendar)), "bump": np.arange(len(self.basis))}
        self.slots = [Slot("shock", "Shocks", self.rows, coords)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        effects = cells.ops.matmul(cells.of_rows(values["shock"], self.rows), self.basis[:, cells.age])
        calendar = values.get("shock_calendar", self.calendar[None])[..., cells.time]
        own = Product(effects.swapaxes(2, 3), calendar[:, None], own_ages=len(self.rows) > 1)
        return [own, *super().predictor(values, cells)]

    def build(self, graph: "Builder") -> Values:
        (slot,) = self.slots
        return {"shock": graph.prior("shock", "shock", np.zeros(slot.shape), slot.dims, rows=self.rows)}

    def project(self, draws: Draws, future: Future) -> Draws:
        """Shocks recur, and the latest one fades to its lasting share."""
        rows, fitted = self.calendar.shape
        recorded, calendar = np.split(self._recurring(future, rows), [len(RECORD_AGES)], axis=1)
        calendar[..., :fitted] = self.calendar
        fade = _shares(self.fade, FADE_CONCENTRATION, future, "fade")
        left = fade ** (future.time.step * np.arange(1, future.steps + 1))
        if self.fade:
            calendar[:, -1, fitted:] += self.calendar[-1, -1] * left
        if future.lasting_share is None:
            lasting = _shares(self.lasting, LASTING_CONCENTRATION, future, "lasting")
        else:
            lasting = np.full((future.paths, 1), future.lasting_share)
        calendar[:, self.latest, fitted:] += lasting * (1 - left)
        return {"shock_calendar": calendar} | ({"future_shocks": recorded} if recorded.any() else {})

    def assumptions(self, future: Future) -> list[str]:
        lasting = self.lasting if future.lasting_share is None else future.lasting_share
        kept = f"{lasting:.0%}" if lasting else "none"
        latest = (
            f"Of the excess mortality of {self.latest_year}, the latest shock year, {kept} stays for good."
        )
        return [*super().assumptions(future), latest]


def _shares(mean: float, concentration: float, future: Future, label: str) -> Floats:
    """A share (path, 1) for each path, from a Beta distribution."""
    if not mean or (rng := future.generator(label)) is None:
        return np.full((future.paths, 1), mean)
    return rng.beta(concentration * mean, concentration * (1 - mean), (future.paths, 1))
