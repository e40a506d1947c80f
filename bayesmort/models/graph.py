"""The PyMC graph of any model in the grammar.

A free age function is sampled with a root mean square near one, on hyperplanes set by the point
estimate. That fixes its scale, sign and rotation; `constraints.publish` maps draws to the usual form.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.models import dynamics as dyn
from bayesmort.models.design import Design
from bayesmort.models.index_density import index_series, one_step_errors
from bayesmort.models.likelihoods import likelihood_of

MANY_DEATHS = 50_000  # a year: enough to pin a lone index far more tightly than its volatility does


def follows_scales(design: Design) -> bool:
    """Whether the sampler rescales indices with their volatility, which a lone, strong one can skip."""
    alone = len(design.used) == 1 and len(design.all_terms) == 1
    plenty = design.model.observable == "counts" and design.response.sum() > MANY_DEATHS * len(design.years)
    return not (alone and plenty)


class Graph:
    """Builds `model`, with its `start` values, the population `blocks` and the names to `keep`.

    A `guide` is a twin that only shapes the sampler's coordinates. It rounds the quantile likelihood's kink.
    """

    def __init__(self, design: Design, point: dict[str, np.ndarray], guide: bool = False) -> None:
        self.guide = guide
        self.design, self.point, self.priors = design, dict(point), design.model.all_priors
        self.start: dict[str, np.ndarray] = {}
        self.blocks: dict[str, np.ndarray] = {}
        self.keep: list[str] = []
        self.scales: list[str] = []
        self.shapes: list[str] = []
        with pm.Model(coords={k: list(v) for k, v in design.coords.items()}) as self.model:
            eta = self._predictor()
            if len(calendar := dyn.shock_calendar(design)):
                basis = dyn.shock_basis(design.data.ages)
                shape = (len(design.used), len(calendar), len(basis))
                shock = self._prior("shock", "shock", np.zeros(shape), ("population", "shock_year", "bump"))
                eta = eta + pt.stack([pt.dot(basis.T, pt.dot(shock[p].T, calendar)) for p in range(shape[0])])
            self._observe(eta)

    def _predictor(self) -> Any:
        """One matrix product a population: it passes over the cells far less often than a sum of terms."""
        design = self.design
        for term in design.all_terms:
            self._rescale(term)
        indices = {name: x for bundle in dyn.bundles(design) for name, x in self._indices(bundle).items()}
        factors = []
        for term in design.all_terms:
            age = term.fixed[None] if term.fixed is not None else self._age_function(term)
            factors.append((age[term.age_of], indices[term.index_name][term.index_of]))
        cohort = factors.pop() if design.cohort_term else None
        if design.model.level:
            factors.append((self._level(self.point["alpha"]), np.ones(design.used[:, 0].shape)))
        ages, courses = zip(*factors, strict=True)
        eta = pt.matmul(pt.stack(ages, axis=2), pt.stack(courses, axis=1))
        return eta + cohort[0][:, :, None] * cohort[1][:, design.cohort_index] if cohort else eta

    def _prior(self, name: str, key: str, start: np.ndarray, dims: tuple[str, ...], keep: bool = True) -> Any:
        for dim, length in zip(dims, start.shape, strict=True):
            if dim not in self.model.coords:
                self.model.add_coord(dim, np.arange(length))
        self._register(name, start, dims[:1] == ("population",))
        self.keep += [name] * keep
        prior = self.priors[key]
        return getattr(pm, prior.family)(name, **prior.arguments, dims=dims or None)

    def _level(self, start: np.ndarray) -> Any:
        dims = ("population", "age")
        if not self.design.model.pool_ages:
            return self._prior("alpha", "alpha", start, dims)
        common = self._prior("alpha_common", "alpha", start.mean(axis=0), ("age",))
        spread = self._prior("alpha_pooling", "pooling", np.array(0.1), ())
        self.scales.append("alpha_pooling")
        self._register("alpha_shift", start.mean(axis=1) - start.mean(), True)
        self._register("alpha", start, True)
        self.keep.append("alpha")
        shift = pm.Normal("alpha_shift", 0, 0.5, dims="population")
        return pm.Normal("alpha", common + shift[:, None], spread, dims=dims)

    def _register(self, name: str, start: np.ndarray, by_population: bool) -> None:
        self.start[name] = start
        if by_population:
            self.blocks[name] = np.indices(start.shape)[0]

    def _report(self, name: str, rows: Any, dim: str | None, axis: str) -> None:
        pm.Deterministic(name, rows if dim else rows[0], dims=(dim, axis) if dim else (axis,))
        self.keep.append(name)

    def _same_block(self, term: Any, block: np.ndarray) -> np.ndarray:
        """Which rows of the term's age function lie in one block, given each population's block."""
        of_row = np.zeros(term.age_of.max() + 1, int)
        of_row[term.age_of] = block
        return (of_row[:, None] == of_row).astype(float)

    def _scale_block(self, term: Any) -> np.ndarray:
        return self._same_block(term, term.scale_block)

    def _rescale(self, term: Any) -> None:
        if term.fixed is not None:
            return
        beta, same = self.point[term.age_name], self._scale_block(term)
        size = np.sqrt(same @ (beta**2).mean(axis=1) / same.sum(axis=1))
        of_index = np.ones(term.index_of.max() + 1)
        of_index[term.index_of] = size[term.age_of]
        self.point[term.age_name] = beta / size[:, None]
        self.point[term.index_name] = self.point[term.index_name] * of_index[:, None]

    def _age_function(self, term: Any) -> Any:
        design, estimate = self.design, self.point[term.age_name]
        normals = []
        for i, j, block in design.mixable:
            if design.terms[i] is term:
                other = design.terms[j]
                normal = np.zeros_like(estimate)
                fixed = other.fixed is not None
                normal[term.age_of] = other.fixed if fixed else self.point[other.age_name][other.age_of]
                normals.append((normal, self._same_block(term, block)))
        # A flat normal keeps the noise of the estimate out of the prior, where it can fix the sign.
        same = self._scale_block(term)
        flat = (np.abs(same @ estimate.mean(axis=1)) > 0.6 * same.sum(axis=1)) & (not normals)
        normals.append((np.where(flat[:, None], 1.0, estimate), same))
        planes: list[tuple[np.ndarray, np.ndarray]] = []

        def within_planes(value: Any) -> Any:
            for unit, block in planes:
                value = value - unit * (block * (unit * value).sum(axis=1)[None, :]).sum(axis=1)[:, None]
            return value

        for normal, block in sorted(normals, key=lambda pair: pair[1].sum()):
            normal = within_planes(normal)
            planes.append((normal / np.sqrt(block @ (normal**2).sum(axis=1))[:, None], block))
        dims = (term.age_dim or "shared", "age")
        free = self._prior(f"{term.age_name}_free", "beta", within_planes(estimate), dims, keep=False)
        beta = within_planes(free) + (estimate - within_planes(estimate))
        self._report(term.age_name, beta, term.age_dim, "age")
        return beta

    def _indices(self, bundle: dyn.Bundle) -> dict[str, Any]:
        dynamics, name, joint = bundle.dynamics, bundle.name, len(bundle.terms) > 1
        units = [dyn.unit_of(term) for term in bundle.terms]
        pieces = [self.point[term.index_name] * unit for term, unit in zip(bundle.terms, units, strict=True)]
        levels = np.concatenate(pieces)
        start = np.diff(levels) if dynamics.integrated else levels
        rows = len(start)
        dim = "index" if joint else bundle.terms[0].index_dim or "shared"
        starts: dict[str, Any] = {"sigma": (np.maximum(np.diff(levels).std(axis=1), 0.005), (dim,))}
        if dynamics.drift:
            starts["drift"] = start.mean(axis=1), (dim,)
        for part in ("ar", "ma"):
            if order := getattr(dynamics, part):
                starts[part] = np.full((rows, order), 0.6), (dim, f"{name}_{part}_lag")
        if rows > 1 and not joint and bundle.time == "year":
            starts["correlation"] = np.array(0.3), ()
        for part in ["coupling"] * joint + ["lag"] * (joint and dynamics.vector):
            starts[part] = np.zeros((rows, rows)), (dim, "other_index")
        key = "kappa" if bundle.time == "year" else "gamma"
        values = {
            part: self._prior(f"{name}_{part}", f"{key}_{part}", *rest) for part, rest in starts.items()
        }
        if follows_scales(self.design):
            self.scales.append(f"{name}_sigma")
            self.shapes += [f"{name}_{part}" for part in starts if part not in ("sigma", "drift")]
        # Left in, a stationary index's mean would trade with alpha along a curved ridge.
        centred = self.design.model.level and key == "kappa" and not (dynamics.integrated or dynamics.drift)
        series = index_series(f"{name}_series", dynamics, values, start, centred)
        self._register(f"{name}_series", start, dim == "population")
        if dynamics.ma:
            last = one_step_errors(dynamics, series, values, start.shape)[:, -dynamics.ma :]
            self._report(f"{name}_errors", last, dim, f"{name}_ma_lag")
        if dynamics.integrated:
            sums = np.triu(np.ones((start.shape[1], levels.shape[1])), 1)
            series = pt.dot(series, sums - sums.mean(axis=1, keepdims=True))
            if not self.design.model.level and bundle.time == "year":
                self._register(f"{name}_level", levels.mean(axis=1), dim == "population")
                series = series + pm.Normal(f"{name}_level", 0, 5, dims=dim)[:, None]
        elif centred:
            series = pt.dot(series, np.eye(start.shape[1]) - 1 / start.shape[1])
        indices = {}
        for term, part_rows, unit in zip(bundle.terms, bundle.rows, units, strict=True):
            indices[term.index_name] = series[part_rows] / unit
            self._report(term.index_name, indices[term.index_name], term.index_dim, bundle.time)
        return indices

    def _observe(self, eta: Any) -> None:
        design, likelihood = self.design, likelihood_of(self.design.model)
        extras = []
        if name := likelihood.extra:
            extras.append(
                self._prior(name, name, np.minimum(self.point[name], 1e4), ("population",))[:, None, None]
            )

        def logp(_: Any, eta: Any, extra: Any = None) -> Any:
            density = likelihood.graph_log_density(
                design.response, design.exposure, eta, extra, smooth=self.guide
            )
            return density if design.used.all() else density * design.used

        def random(eta: np.ndarray, extra: Any = None, rng: Any = None, size: Any = None) -> np.ndarray:
            return likelihood.draw(rng, design.exposure, eta, extra).astype(float)

        dims = ("population", "age", "year")
        pm.CustomDist("observed", eta, *extras, logp=logp, random=random, observed=design.response, dims=dims)
