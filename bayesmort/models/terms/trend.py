"""A long-run improvement that is given, not estimated."""

import numpy as np
import xarray as xr
from pydantic import Field

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.data.time_axis import TimeAxis
from bayesmort.models.ages import ByKnot, by_knot, within_groups
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.dynamics.series import on_scale_of
from bayesmort.models.frame import Cells, Frame, Future
from bayesmort.models.terms.base import CalmSurface, Component, Context, Product, Term
from bayesmort.models.terms.outlook import Outlook
from bayesmort.models.terms.vintages import Dated, Vintage, shipped, vintage_for

INDEX_TITLE = "Period index"
QUOTED_AGES, NOTABLE_LAG = (40, 65, 85), 0.05
WANDER_SIZE, WANDER_PERSISTENCE = by_knot(1, 1, 1, 0.9, 0.3), 0.99


class Trend(Dated, Term, kind="trend"):
    """A straight line in time at each age, from which other terms depart.

    For one population it also reports the whole surface in Lee and Carter's terms, as alpha, beta and kappa.

    Parameters
    ----------
    improvement : tuple of float
        The yearly change of the predictor at the ages 0, 1, 10, 20, ..., 100.
    whole_groups : bool
        Whether an age group takes the mean over its ages, or the value at its first.
    wander : float
        The standard deviation of the yearly change in the improvement after the last fitted year. It stands
        for changes of era, which one population's past does not show, and widens the far horizons.
    vintage : int or "auto", optional
        The last year that the improvement was learned from. "auto" takes the newest that `adaptive` has
        for the data, unless an improvement is given.
    outlook : Outlook, optional
        Where the improvement goes after the last fitted year. By default it stays as it is.
    """

    order = 1
    improvement: ByKnot
    whole_groups: bool = True
    wander: float = Field(default=0, ge=0)
    vintage: Vintage = None
    outlook: Outlook | None = None

    def for_data(self, data: MortalityData) -> "Trend":
        year, outlook = max(shipped()), self.outlook
        chosen: dict[str, object] = {}
        if self.vintage == "auto" and "improvement" in self.model_fields_set:
            chosen = {"vintage": None}
            if outlook and "improvement" not in outlook.model_fields_set:
                outlook = None  # it would take over from the user's own improvement
        elif self.vintage == "auto":
            year = vintage_for(data)
            chosen = {"vintage": year, "improvement": tuple(shipped()[year]["improvement"])}
        return self.model_copy(update=chosen | {"outlook": outlook and outlook.of_vintage(year)})

    def reopened(self) -> "Trend":
        if all(list(self.improvement) != dated["improvement"] for dated in shipped().values()):
            return self
        outlook, known = self.outlook, [dated["outlook"]["improvement"] for dated in shipped().values()]
        if outlook and list(outlook.improvement) in known:
            outlook = Outlook(**outlook.model_dump(include={"catch_up", "catch_up_spread"}))
        kept = self.model_dump(include={"whole_groups", "wander"})
        return Trend.model_validate(kept | {"vintage": "auto", "outlook": outlook})

    def has_hindsight(self, time: TimeAxis) -> bool:
        """Whether the improvement was learned from later years than these."""
        return isinstance(self.vintage, int) and self.vintage > time.last_year

    def process(self, context: Context) -> str | None:
        if self.vintage == "auto":
            return "hyperparameters: the newest set whose calibration period ends no later than the data"
        return (
            None if self.vintage is None else f"hyperparameters: learned from the years up to {self.vintage}"
        )

    def formula(self, context: Context) -> str:
        return "improvement(x) t"

    def bind(self, frame: Frame, context: Context) -> Component:
        return _Line(self, frame)


class _Line(Component):
    part, is_national = "trend", True

    def __init__(self, term: Trend, frame: Frame) -> None:
        self.term, self.frame = term, frame
        widths = frame.widths if term.whole_groups else np.ones_like(frame.widths)
        self.improvement = within_groups(np.array(term.improvement), frame.ages, widths)
        self.wander_size = within_groups(np.array(WANDER_SIZE), frame.ages, widths)
        if term.outlook:
            long_run = within_groups(np.array(term.outlook.improvement), frame.ages, widths)
            lag = term.outlook.lag(frame, self.improvement)
            self.outlook_sizes = np.column_stack([long_run - self.improvement, lag])
        if term.has_hindsight(frame.time):
            self.notices = (
                f"The data end in {frame.time.last_year}, but the model's hyperparameters were learned from "
                f"the record up to {term.vintage}, so its forecast has hindsight: learn_constants gives "
                "others.",
            )

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        time = self.frame.time
        from_middle = time.step * (cells.time.astype(float) - (time.count - 1) / 2)
        line = Product(self.improvement[cells.age][None, None, :, None], from_middle[None, None, None])
        parts: list[Product | Array] = [line]
        if "trend_wander" in values:
            course = values["trend_wander"][:, None, None, cells.time]
            parts.append(Product(self.wander_size[cells.age][None, None, :, None], course))
        if "trend_outlook" in values:
            courses = values["trend_outlook"][:, None][..., cells.time]
            parts.append(Product(self.outlook_sizes[cells.age][None, None], courses))
        return parts

    def project(self, draws: Draws, future: Future) -> Draws:
        """What the changes in the improvement add up to, which is nothing in the fitted periods."""
        years, found = future.steps * future.time.step, {}
        if self.term.wander:
            changes = self.term.wander * future.innovations("trend wander", years)
            for year in range(1, len(changes)):
                changes[year] += WANDER_PERSISTENCE * changes[year - 1]
            found["trend_wander"] = self._by_period(changes.cumsum(axis=0).T)
        if self.term.outlook:
            courses = self.term.outlook.courses(years, future.innovations("catch-up", 1)[0])
            found["trend_outlook"] = self._by_period(courses)
        return found

    def _by_period(self, yearly: Floats) -> Floats:
        """Future years (..., year) as all the periods, with zeros for the fitted ones."""
        time, leading = self.frame.time, yearly.shape[:-1]
        periods = yearly.reshape(*leading, -1, time.step).mean(axis=-1)
        return np.concatenate([np.zeros((*leading, time.count)), periods], axis=-1)

    def assumptions(self, future: Future) -> list[str]:
        if not self.term.outlook:
            return []
        ages, (change, lag) = self.frame.ages, self.outlook_sizes.T
        rows = np.unique(np.maximum(np.searchsorted(ages, QUOTED_AGES, side="right") - 1, 0))

        def by_age(shares: Floats, digits: int) -> str:
            return ", ".join(f"{shares[row]:z.{digits}%} at age {ages[row]}" for row in rows)

        texts = [
            "Over the next few decades the rate of improvement moves from its recent value to the long-run "
            f"one of 26 countries, which is {by_age(-np.expm1(self.improvement + change), 1)}."
        ]
        if self.term.outlook.catch_up and lag[rows].max() > NOTABLE_LAG:
            texts.append(
                f"Death rates are above those countries' by {by_age(np.expm1(lag), 0)}. In the long run "
                f"{self.term.outlook.catch_up:.2%} of that lag is made up each year, as countries have "
                "tended to. For a group that is likely to stay behind, give a long-term rate."
            )
        return texts

    def reported(self, sampled: xr.Dataset, published: xr.Dataset, calm: CalmSurface) -> xr.Dataset:
        """Each draw's surface as a level, an index and the ages' regressions on that index."""
        if len(self.frame.used) > 1 or self.frame.time.count == 1 or "kappa" in sampled or "alpha" in sampled:
            return xr.Dataset()
        parts = []
        for eta in calm():
            alpha = eta.mean(axis=-1)
            kappa = (eta - alpha[..., None]).sum(axis=-2)
            beta = (eta @ kappa[..., None])[..., 0] / (kappa**2).sum(axis=-1, keepdims=True)
            parts.append((alpha, beta, kappa))
        names = {"alpha": "Level by age", "beta": "Response to the period index", "kappa": INDEX_TITLE}
        leading, summary = (sampled.sizes["chain"], sampled.sizes["draw"], 1, -1), xr.Dataset()
        for (name, title), chunks in zip(names.items(), zip(*parts, strict=True), strict=True):
            dims = "chain", "draw", "population", "year" if name == "kappa" else "age"
            attrs = {"long_name": f"{title} (Lee-Carter summary)"}
            summary[name] = dims, np.concatenate(chunks).reshape(leading), attrs
        return summary.assign_coords(
            population=self.frame.data.populations, age=self.frame.ages, year=self.frame.time.years
        )

    def indices(self, paths: Draws, published: Draws, calm: CalmSurface) -> dict[str, xr.DataArray]:
        if len(self.frame.used) > 1 or "kappa" not in published:
            return {}
        kappa = on_scale_of(published["kappa"], np.concatenate([eta.sum(axis=2) for eta in calm()]))
        time = self.frame.time
        coords = {
            "population": self.frame.data.populations,
            "year": time.first + time.step * np.arange(kappa.shape[-1]),
        }
        return {"kappa": xr.DataArray(kappa, coords, ("draw", *coords), attrs={"long_name": INDEX_TITLE})}
