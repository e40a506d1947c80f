"""Age-smooth Gaussian departures from a trend, or of some populations from the rest."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats, Integers
from bayesmort.models.ages import KNOTS, ByKnot, within_groups
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame, Future, Rows
from bayesmort.models.priors import Prior
from bayesmort.models.terms import fading
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term, term_from
from bayesmort.models.terms.vintages import Constants, Dated, shipped, vintage_for

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

SEX_SIGNS = {"female": -0.5, "male": 0.5, "total": 0.0}


class Departure(Dated, Term, kind="departure"):
    """A Gaussian process over age and time, whose overall scale is learned and whose shape is given.

    Parameters
    ----------
    name : str
        Starts the names of its variables.
    axis : {"year", "cohort", "age"}
        What it changes over; "age" alone makes it constant in time.
    by : {"all", "population", "region", "group", "each-sex", "sex", "region-sex"}
        Who has their own. The last two are the male less the female predictor, overall or in each region.
        A term with nothing to tell apart, such as "sex" for one sex, is left out.
    size : tuple of float
        Its amplitude at the ages 0, 1, 10, 20, ..., 100.
    length, nugget : float
        With a length the ages move apart, by a Matern 3/2 correlation less a nugget; without, as one.
    rank : int, optional
        Keeps only this many of the leading age patterns.
    slow, wave, noise, persistence : float
        Over its axis it is the sum of three parts with these standard deviations: an AR(1) with this
        persistence, a smoother wave with a double root there, and independent noise.
    integrated : bool
        Whether that sum is its yearly step.
    whole_groups : bool
        Whether an age group takes the mean over its ages and cohorts, or the value at its first age.
    scale_spread : float, optional
        The standard deviation of its log scale, in the default prior.
    volatility_spread : float
        Gives the future heavy tails at the same variance. Each path draws one volatility, which all the
        departures share, and this is the standard deviation of its log.
    fade : float
        For a cohort effect: the share of a young cohort's own mark that it loses in each future year.
    follows_vintage : bool
        Whether it is `adaptive`'s departure of this name, with the hyperparameters of the data's time. If
        anything but its `fade` is given too, the rest are the newest.
    """

    order = 3
    needs_priors = True
    is_optional = True
    name: str = Field(pattern=r"^[a-z][a-z_]*$")
    axis: Literal["year", "cohort", "age"] = "year"
    by: Literal["all", "population", "region", "group", "each-sex", "sex", "region-sex"] = "all"
    integrated: bool = True
    size: ByKnot = (1,) * 12
    length: float | None = Field(default=None, gt=0)
    nugget: float = Field(default=0.05, gt=0, le=1)
    rank: int | None = Field(default=None, ge=1)
    slow: float = Field(default=0, ge=0)
    wave: float = Field(default=0, ge=0)
    persistence: float = Field(default=0, ge=0, lt=1)
    noise: float = Field(gt=0)
    whole_groups: bool = True
    scale_spread: float | None = Field(default=None, gt=0)
    volatility_spread: float = Field(default=0, ge=0)
    fade: float = Field(default=0, ge=0, lt=1)
    follows_vintage: bool = False

    @property
    def uses_groups(self) -> bool:
        return self.by == "group"

    @property
    def scale_prior(self) -> str:
        """The name of the prior of its learned multiplier."""
        if self.by == "all":
            return "departure_scale"
        return "sex_scale" if self.by == "sex" else "difference_scale"

    @staticmethod
    def _learned(fields: Mapping[str, object], constants: Constants) -> Mapping[str, object]:
        by_name = {learned["name"]: learned for learned in constants["departures"]}
        return by_name.get(str(fields.get("name")), {}) if fields.get("follows_vintage") else {}

    def for_data(self, data: MortalityData) -> Term:
        dated = self._learned(dict(self), shipped()[vintage_for(data)])
        if dated and self.model_fields_set <= {"name", "follows_vintage", "fade"}:
            return term_from({**dated, "fade": self.fade})
        return self.model_copy(update={"follows_vintage": False})

    def reopened(self) -> Term:
        known = [
            learned | {"fade": self.fade} for dated in shipped().values() for learned in dated["departures"]
        ]
        if self.model_copy(update={"follows_vintage": False}) not in map(term_from, known):
            return self
        return Departure.model_validate({"name": self.name, "fade": self.fade, "follows_vintage": True})

    def priors(self, context: Context) -> dict[str, Prior]:
        spread = {"departure_scale": 0.1, "sex_scale": 0.3, "difference_scale": 0.7}[self.scale_prior]
        priors = {self.scale_prior: Prior("LogNormal", mu=0, sigma=self.scale_spread or spread)}
        if context.extra == "dispersion":  # the surface takes up most of what would be overdispersion
            priors["dispersion"] = Prior("LogNormal", mu=9, sigma=1.2)
        return priors

    def formula(self, context: Context) -> str:
        over = {"year": "x, t", "cohort": "x, t-x", "age": "x"}[self.axis]
        return f"{self.name}({over})"

    def bind(self, frame: Frame, context: Context) -> Component | None:
        rows, signs = self._owners(frame)
        if self.by in ("sex", "region-sex") and len(set(frame.sexes)) < 2:
            return None
        if self.by in ("region", "group", "region-sex") and len(rows) < 2:
            return None
        return _Field(self, frame, rows, signs)

    def _owners(self, frame: Frame) -> tuple[Rows, Floats | None]:
        """Its rows, and the sign with which each population takes its row if it is a contrast."""
        signs = np.array([SEX_SIGNS[sex] for sex in frame.sexes])
        if self.by == "sex":
            return frame.rows("all"), signs
        if self.by == "each-sex":
            return frame.rows("sex"), None
        if self.by == "region-sex":
            return frame.rows("region"), signs
        return frame.rows("all" if self.by == "group" and frame.groups is None else self.by), None

    def loadings(self, ages: Integers, widths: Integers | None = None) -> Floats:
        """The age function (index, age) of each of its independent indices."""
        if widths is None or not self.whole_groups:
            widths = np.ones_like(ages)
        size = np.array(self.size)
        if self.length is None:
            return within_groups(size, ages, widths)[None]
        distance = np.abs(KNOTS[:, None] - KNOTS) * np.sqrt(3) / self.length
        matern = (1 - self.nugget) * (1 + distance) * np.exp(-distance) + self.nugget * np.eye(len(KNOTS))
        loadings = within_groups(size[:, None] * np.linalg.cholesky(matern), ages, widths).T
        if self.rank is None:
            return loadings
        _, sizes, patterns = np.linalg.svd(loadings * np.sqrt(widths), full_matrices=False)
        leading = (sizes[:, None] * patterns / np.sqrt(widths))[: self.rank]
        # A saved fit must find the same signs on any machine.
        return leading * np.sign(leading @ np.cos(np.arange(len(ages)) / len(ages) * 2.1))[:, None]

    def time_factor(self, length: int, step: int = 1) -> Floats:
        """The lower-triangular map from unit innovations to `length` values, or to that many steps.

        A period of `step` years takes the mean of its years.
        """
        return _time_factor(self.slow, self.wave, self.noise, self.persistence, self.integrated, length, step)

    def path_map(self, length: int, step: int = 1) -> Floats:
        """The map (time, innovation) to `length` values; an integrated path starts at zero."""
        if not self.integrated:
            return self.time_factor(length, step)
        return np.tri(length, length - 1, -1) @ self.time_factor(length - 1, step)


@lru_cache(maxsize=64)
def _time_factor(
    slow: float, wave: float, noise: float, root: float, integrated: bool, length: int, step: int
) -> Floats:
    # How a period's value, or the step between two periods, weighs the yearly values or steps.
    weights = np.ones(step) / step
    if integrated:
        weights = np.convolve(weights, np.ones(step))
    overlap = np.convolve(weights, weights)
    lag = np.abs(step * np.arange(length)[:, None] + np.arange(len(overlap)) - len(weights) + 1)
    memory = slow**2 + wave**2 * (1 + lag * (1 - root**2) / (1 + root**2))
    covariance = (memory * root**lag + noise**2 * (lag == 0)) @ overlap
    return np.linalg.cholesky(covariance[np.abs(np.subtract.outer(np.arange(length), np.arange(length)))])


class _Field(Component):
    def __init__(self, term: Departure, frame: Frame, rows: Rows, signs: Floats | None) -> None:
        self.term, self.frame, self.rows, self.signs = term, frame, rows, signs
        self.path, self.loadings = f"{term.name}_path", term.loadings(frame.ages, frame.widths)
        self.step = frame.time.step if term.axis == "year" else 1
        self.length = {"year": frame.time.count, "age": 1}.get(term.axis, 0)
        if term.axis == "cohort":
            self.shares = frame.cohort_shares if term.whole_groups else np.ones((len(frame.ages), 1))
            oldest_span = np.count_nonzero(self.shares[-1])
            self.first_cohort = int(frame.time.first + frame.time.step - frame.ages[-1] - oldest_span)
            self.length = frame.time.last_year - int(frame.ages[0]) - self.first_cohort + 1
        self.walks = term.integrated and term.axis != "age"
        coords = {
            f"{term.name}_index": np.arange(len(self.loadings)),
            f"{term.name}_time": np.arange(self.length),
        }
        self.slots = [Slot(self.path, f"The {term.name} departure", rows, coords)]
        self.bulky = (self.path,)
        self.is_national = term.by in ("all", "sex", "each-sex")
        self.separable = rows if len(rows) > 1 else None
        if term.axis == "year":
            persists = term.integrated or term.slow or term.wave
            self.part = "trend" if persists else "shocks"

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        path, loadings = cells.of_rows(values[self.path], self.rows), self.loadings[:, cells.age]
        signs = None if self.signs is None else self.signs[cells.population][None, :, None, None]
        if self.term.axis == "cohort":
            return [
                (1 if signs is None else signs) * loading[:, None] * self._of_cohorts(values, index, cells)
                for index, loading in enumerate(loadings)
            ]
        if signs is not None:
            path = path * signs
        if self.term.axis == "age":
            return [path[..., 0].dot(loadings)[..., None]]
        course = path[..., cells.time]
        return [Product(loadings.T[None, None], course, own_times=len(self.rows) > 1 or signs is not None)]

    def _of_cohorts(self, values: Values, index: int, cells: Cells) -> Array:
        """One index in the cells (draw, population, age, period), faded in the future."""

        def at(name: str, block: Cells) -> Array:
            own = block.of_rows(values[name], self.rows)[:, :, index]
            return block.of_cohorts(own, self.first_cohort, None, self.shares)

        last, mark = self.frame.time.count - 1, f"{self.term.name}_mark"
        if mark not in values or cells.time.max() <= last:
            return at(self.path, cells)
        own, held = fading.kept_shares(cells, self.term.fade)
        latest = replace(cells, time=np.array([last]))
        return at(self.path, cells) + (own - 1) * at(mark, cells) + held * at(mark, latest)

    def _path_map(self) -> Floats:
        if self.term.axis == "age":
            return np.full((1, 1), self.term.noise)
        if self.walks and self.length == 1:  # one period shows no step
            return np.zeros((1, 1))
        to_path = self.term.path_map(self.length, self.step)
        return to_path - to_path.mean(axis=0) if self.walks else to_path

    def build(self, graph: "Builder") -> Values:
        name, (slot,), to_path = self.term.name, self.slots, self._path_map()
        scale = graph.prior(f"{name}_scale", self.term.scale_prior, 1.0)
        graph.scales.append(f"{name}_scale")
        start, dims = np.zeros((*slot.shape[:2], to_path.shape[1])), (*slot.dims[:2], f"{name}_innovation")
        innovations = graph.normal(f"{name}_innovations", 0, scale, start, dims, self.rows)
        path = innovations.reshape((-1, to_path.shape[1])).dot(to_path.T).reshape(slot.shape)
        return {self.path: graph.report(self.path, path, slot.dims)}

    def free_variables(self, draws: Draws) -> Draws:
        return {f"{self.term.name}_innovations": draws[self.path] @ np.linalg.pinv(self._path_map()).T}

    def project(self, draws: Draws, future: Future) -> Draws:
        """The path, carried on by new innovations after the ones that it implies."""
        term, path = self.term, draws[self.path]
        if term.axis == "age":
            return {}
        steps = future.steps * (1 if term.axis == "year" else future.time.step)
        fades = term.axis == "cohort" and term.fade > 0
        steps += fading.REACH * fades
        past = np.diff(path) if self.walks else path
        known = past.shape[-1]
        factor = term.time_factor(known + steps, self.step)
        expected = past.reshape(path[..., 0].size, known) @ np.linalg.solve(
            factor[:known, :known].T, factor[known:, :known].T
        )
        innovations = future.innovations(term.name, steps, *path.shape[1:3]).reshape(steps, -1)
        shape = (*path.shape[:3], steps)
        later = (innovations.T @ factor[known:, known:].T).reshape(shape)
        spread = term.volatility_spread
        scale = draws[f"{term.name}_scale"] * np.exp(
            spread * future.innovations("volatility", 1)[0] - spread**2
        )
        later = expected.reshape(shape) + scale[:, None, None, None] * later
        if self.walks:
            later = path[..., -1:] + later.cumsum(axis=-1)
        whole = np.concatenate([path, later], axis=-1)
        if not fades:
            return {self.path: whole}
        needed = whole[..., : -fading.REACH]
        return {self.path: needed, f"{term.name}_mark": needed - fading.blurred(whole)}

    def cohort_effect(self, paths: Draws, population: int) -> xr.DataArray | None:
        if self.term.axis != "cohort":
            return None
        effect = self.loadings.mean(axis=1) @ paths[self.path][:, self.rows.of[population]]
        sign = 1.0 if self.signs is None else self.signs[population]
        born = self.first_cohort + np.arange(effect.shape[-1])
        return xr.DataArray(sign * effect, {"cohort": born}, ("draw", "cohort"))
