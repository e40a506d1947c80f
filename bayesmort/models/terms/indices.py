"""The arithmetic that period and cohort terms share: factors whose indices follow one time series."""

from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.data.grid import Flags, Floats
from bayesmort.models.ages import AgeName, AgeTable, is_estimated
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.dynamics.classical import estimated_process
from bayesmort.models.dynamics.series import continued, on_scale_of, per_period, process_of
from bayesmort.models.dynamics.specification import Dynamics
from bayesmort.models.factor import Factor
from bayesmort.models.frame import SHARED, Cells, Frame, Future
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import CalmSurface, Component, Product, Slot

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from bayesmort.models.builder import Builder

PROCESS_PARTS = ("drift", "sigma", "ar", "ma", "correlation", "coupling", "lag", "errors")
FEW_DEATHS = 2500  # a year, whose noise of 2% is a typical step
TITLES = {"year": "Period index", "cohort": "Cohort effect"}


def index_priors(key: str, age: AgeName | AgeTable, dynamics: Dynamics, drift: Prior) -> dict[str, Prior]:
    """A factor's priors. An index's are on the predictor's scale, as its age function's size is one."""
    priors = {"beta": Prior("Normal", mu=0, sigma=0.7)} if is_estimated(age) else {}
    if dynamics.drift or dynamics.second_order:
        priors[f"{key}_drift"] = drift
    priors[f"{key}_sigma"] = Prior("LogNormal", mu=-5.5 if dynamics.second_order else -3.7, sigma=0.8)
    if dynamics.ar:
        priors[f"{key}_ar"] = Prior("Beta", alpha=3, beta=3)
    if dynamics.ma:
        priors[f"{key}_ma"] = Prior("Beta", alpha=4, beta=4)
    return priors


def factor_formula(age: AgeName | AgeTable, age_name: str, index: str) -> str:
    """The text of an age function times an index."""
    if age == "constant":
        return index
    return f"{age_name if is_estimated(age) else age}(x) {index}"


class Indices(Component):
    """Factors whose indices are stacked as the rows of one process. `key` starts the names of its priors."""

    def __init__(self, name: str, key: str, factors: list[Factor], frame: Frame) -> None:
        self.name, self.key, self.factors, self.frame = name, key, factors, frame
        self.dynamics, self.axis, self.times = factors[0].dynamics, factors[0].axis, factors[0].times
        self.step = frame.time.step if self.axis == "year" else 1
        ends = accumulate((len(factor.index_rows) for factor in factors), initial=0)
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.units = np.concatenate([np.full((len(f.index_rows), 1), f.unit) for f in factors])
        self.ties_populations = True
        self.slots = [slot for factor in factors for slot in self._slots_of(factor)]

    def _slots_of(self, factor: Factor) -> list[Slot]:
        index = Slot(factor.index_name, TITLES[self.axis], factor.index_rows, {self.axis: self.times})
        if factor.fixed is not None:
            return [index]
        title = f"Response to the {TITLES[self.axis].lower()}"
        return [Slot(factor.age_name, title, factor.age_rows, {"age": self.frame.ages}, factor.basis), index]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        parts: list[Product | Array] = []
        for factor in self.factors:
            function = values[factor.age_name] if factor.fixed is None else factor.fixed[None, None]
            by_age = cells.of_rows(function, factor.age_rows)[..., cells.age][..., None]
            index = cells.of_rows(values[factor.index_name], factor.index_rows)
            if self.axis == "year":
                own = len(factor.age_rows) > 1, len(factor.index_rows) > 1
                parts.append(Product(by_age, index[..., cells.time][:, :, None], *own))
            else:
                known = index.shape[-1] if isinstance(index, np.ndarray) else len(self.times)
                first = int(self.times[0])
                parts.append(
                    by_age * cells.of_cohorts(index, first, first + known - 1, self.frame.cohort_shares)
                )
        return parts

    def _stacked(self, draws: Draws) -> Floats:
        """The indices (..., row, time) on the predictor's scale."""
        return np.concatenate([draws[factor.index_name] for factor in self.factors], axis=-2) * self.units

    def build(self, graph: "Builder") -> Values:
        values = {f.age_name: self._age_function(graph, f) for f in self.factors if f.fixed is None}
        levels = self._levels(graph)
        for factor, span in zip(self.factors, self.spans, strict=True):
            dims = factor.index_rows.dim, self.axis
            values[factor.index_name] = graph.report(factor.index_name, levels[span] / factor.unit, dims)
        return values

    def _age_function(self, graph: "Builder", factor: Factor) -> Array:
        anchor, name, rows = graph.anchors[factor.age_name], factor.age_name, factor.age_rows
        start = anchor.within(anchor.estimate)
        if factor.basis is None:
            free = graph.prior(f"{name}_free", "beta", start, (rows.dim, "age"), rows=rows, keep=False)
        else:
            dims, start = (rows.dim, f"{name}_basis"), _coefficients(factor.basis, start)
            weights = graph.prior(f"{name}_free", "beta", start, dims, rows=rows, keep=False)
            free = weights.dot(factor.basis.T * _basis_size(factor.basis))
        return graph.report(name, anchor.on_planes(free), (rows.dim, "age"))

    def _hyperparameters(self, graph: "Builder", levels: Floats, dim: str) -> dict[str, "TensorVariable"]:
        dynamics, count = self.dynamics, len(levels)
        series = np.diff(levels, dynamics.differences)
        scale = per_period(dynamics, {"sigma": np.ones(1), "drift": np.ones(1)}, self.step)
        spread = np.diff(levels, max(dynamics.differences, 1)).std(axis=1) / scale["sigma"]
        starts: dict[str, tuple[Floats, tuple[str, ...]]] = {"sigma": (np.maximum(spread, 0.005), (dim,))}
        if dynamics.drift:
            starts["drift"] = series.mean(axis=1) / scale["drift"], (dim,)
        for part, order in (("ar", dynamics.ar), ("ma", dynamics.ma)):
            if order:
                starts[part] = np.full((count, order), 0.6), (dim, f"{self.name}_{part}_lag")
        if len(self.factors) > 1:
            starts["coupling"] = np.zeros((count, count)), (dim, "other_index")
            if dynamics.vector:
                starts["lag"] = starts["coupling"]
        elif count > 1 and self.axis == "year":
            starts["correlation"] = np.array(0.3), ()
        if graph.follows_scales:
            graph.scales.append(f"{self.name}_sigma")
            graph.shapes += [f"{self.name}_{part}" for part in starts if part not in ("sigma", "drift")]
        rows = self.factors[0].index_rows if dim == "population" else None
        return {
            part: graph.prior(
                f"{self.name}_{part}", f"{self.key}_{part}", start, dims, rows=rows if dims else None
            )
            for part, (start, dims) in starts.items()
        }

    def _levels(self, graph: "Builder") -> Array:
        """The stacked indices. Beside an age profile, their means are left to it."""
        from bayesmort.models.dynamics.graph import index_series, one_step_errors

        dynamics, name, estimate = self.dynamics, self.name, self._stacked(graph.estimate)
        dim = "index" if len(self.factors) > 1 else self.factors[0].index_rows.dim
        rows = self.factors[0].index_rows if dim == "population" else None
        process = per_period(dynamics, self._hyperparameters(graph, estimate, dim), self.step)
        start, length = np.diff(estimate, dynamics.differences), estimate.shape[1]
        # Left in, a stationary index's mean would trade with alpha along a curved ridge.
        centred = graph.has_level and self.axis == "year" and dynamics.reverts
        dims = dim, f"{name}_time"
        graph.register(f"{name}_series", start, dims, rows)
        series = index_series(
            f"{name}_series", dynamics, process, start, centred, dims, self._weak_rows(graph)
        )
        if dynamics.ma:
            last = one_step_errors(dynamics, series, process, start.shape)[:, -dynamics.ma :]
            graph.report(f"{name}_errors", last, (dim, f"{name}_ma_lag"))
        if centred:
            graph.report(f"{name}_offset", series.sum(axis=1) / length, (dim,))
            return series.dot(np.eye(length) - 1 / length)
        if dynamics.second_order:
            first = (estimate[:, 1] - estimate[:, 0]) / self.step
            slope = graph.prior(f"{name}_slope", f"{self.key}_drift", first, (dim,), rows=rows)
            series = self.step * slope[:, None] + series.dot(np.triu(np.ones((length - 2, length - 1)), 1))
        if not dynamics.integrated:
            return series
        sums = np.triu(np.ones((length - 1, length)), 1)
        levels = series.dot(sums - sums.mean(axis=1, keepdims=True))
        if graph.has_level or self.axis == "cohort":
            return levels
        return levels + graph.normal(f"{name}_level", 0, 5, estimate.mean(axis=1), (dim,), rows)[:, None]

    def _weak_rows(self, graph: "Builder") -> Flags | None:
        """The random walks whose yearly steps are smaller than the noise in their deaths.

        Only a leading index has any strong ones beside them: a later one is faint in every population.
        """
        frame, is_leading = self.frame, self.factors[0].age_name == next(iter(graph.anchors), None)
        if not (is_leading and frame.data.has_counts and self.dynamics.integrated and self.axis == "year"):
            return None
        deaths = np.where(frame.used, frame.data.deaths.values[..., -frame.time.count :], 0).sum(axis=(1, 2))
        return self.factors[0].index_rows.sums(deaths) < FEW_DEATHS * frame.time.count

    def _offset(self, draws: Draws) -> Floats:
        """How far the mean of the fitted years lies from the long-run mean (draw, row, 1)."""
        offset = draws.get(f"{self.name}_offset", np.zeros((1, 1)))
        return offset.reshape(len(offset), -1, 1)

    def free_variables(self, draws: Draws) -> Draws:
        levels = self._stacked(draws)
        free = {
            f"{self.name}_series": np.diff(levels + self._offset(draws), self.dynamics.differences),
            f"{self.name}_level": levels.mean(axis=-1),
        }
        for factor in self.factors:
            if factor.fixed is None:
                beta = draws[factor.age_name]
                beta = beta if factor.basis is None else _coefficients(factor.basis, beta)
                free[f"{factor.age_name}_free"] = beta
        return free

    def project(self, draws: Draws, future: Future) -> Draws:
        fitted, steps = self._stacked(draws), future.steps
        if self.axis == "cohort":
            steps = future.time.last_year - int(self.frame.ages[0] + self.times[-1])
        innovations = future.innovations(self.name, steps, len(self.units))
        if self.frame.classical:
            process, past, doubt = estimated_process(
                self.name, self.dynamics, fitted[0], self._informed(), correlated=self.axis == "year"
            )
            later = continued(self.dynamics, process, np.broadcast_to(past, fitted.shape), innovations)
            later += (doubt * future.innovations(f"{self.name} jump-off", 1, len(self.units))[0])[..., None]
        else:
            values = {part: draws[key] for part in PROCESS_PARTS if (key := f"{self.name}_{part}") in draws}
            if values["sigma"].ndim == 1:  # an index that all populations share has no row axis
                values = {part: array[:, None] for part, array in values.items()}
            process = process_of(self.dynamics, per_period(self.dynamics, values, self.step))
            offset = self._offset(draws)
            later = continued(self.dynamics, process, fitted + offset, innovations) - offset
        whole = np.concatenate([fitted, later], axis=-1) / self.units
        return {f.index_name: whole[:, span] for f, span in zip(self.factors, self.spans, strict=True)}

    def _informed(self) -> Flags:
        """(row, time): where an index has cells of its own, outside shock years."""
        frame, masks = self.frame, []
        if self.axis == "cohort":
            return np.ones((len(self.units), len(self.times)), bool)
        for factor in self.factors:
            mask = np.zeros((len(factor.index_rows), len(self.times)), bool)
            np.logical_or.at(mask, factor.index_rows.of, frame.used.any(axis=1))
            masks.append(mask & ~frame.shocked)
        return np.concatenate(masks)

    def cautions(self, draws: Draws) -> list[str]:
        centred = self.dynamics.reverts and self.axis == "year" and "alpha" in draws
        if centred and not self.frame.classical and f"{self.name}_offset" not in draws:
            return [
                f"This saved fit lacks the long-run mean of {self.name}, which is taken as known, so "
                "intervals far ahead are somewhat too narrow: fit again."
            ]
        return []

    def reported(self, sampled: xr.Dataset, published: xr.Dataset, calm: CalmSurface) -> xr.Dataset:
        """Drift and volatility in the units of a reported period index."""
        if len(self.factors) > 1 or self.axis == "cohort":
            return xr.Dataset()
        name = self.name
        ratio = xr.cov(published[name], sampled[name], "year", ddof=0) / sampled[name].var("year")
        ratio = ratio / self.factors[0].unit
        factors = {"sigma": abs(ratio), "drift": ratio, "slope": ratio, "offset": ratio}
        return xr.Dataset(
            {key: sampled[key] * by for part, by in factors.items() if (key := f"{name}_{part}") in sampled}
        )

    def indices(self, paths: Draws, published: Draws, calm: CalmSurface) -> dict[str, xr.DataArray]:
        found = {}
        for factor in self.factors:
            values, rows = (
                on_scale_of(published[factor.index_name], paths[factor.index_name]),
                factor.index_rows,
            )
            coords = {
                rows.dim: rows.labels,
                self.axis: self.times[0] + self.step * np.arange(values.shape[-1]),
            }
            index = xr.DataArray(values, coords, ("draw", *coords), attrs={"long_name": TITLES[self.axis]})
            found[factor.index_name] = index.squeeze(SHARED, drop=True) if rows.dim == SHARED else index
        return found


def _basis_size(basis: Floats) -> float:
    """What gives an age function from unit coefficients a root mean square of one."""
    return float(np.sqrt(basis.shape[0] / basis.shape[1]))


def _coefficients(basis: Floats, function: Floats) -> Floats:
    return function @ basis / _basis_size(basis)
