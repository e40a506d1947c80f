"""What every term and every likelihood must do, users' own included."""

import json

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.design.design import Design
from bayesmort.design.graph import graph_of
from bayesmort.inference.point.estimators import rough_estimate
from bayesmort.inference.tape.target import Target
from bayesmort.models import (
    CensusBreaks,
    Cohort,
    Covariate,
    CustomTerm,
    Departure,
    Dynamics,
    Level,
    Model,
    MortalityLaw,
    Parameter,
    Period,
    Prior,
    RateLikelihood,
    RatingFactor,
    Shock,
    Trend,
)
from bayesmort.models.frame import SHARED, Cells, Future
from bayesmort.models.likelihoods import LIKELIHOODS
from bayesmort.models.terms.base import KINDS


class Waves(CustomTerm, kind="contract-waves"):
    def parameters(self):
        normal = Prior("Normal", mu=0, sigma=0.1)
        return [Parameter("wave", normal, by=("population", "year")), Parameter("depth", normal, by=("age",))]

    def predictor(self, values, cells):
        return values["wave"] * cells.ops.exp(values["depth"]) * (cells.sex == "male")

    def project(self, values, years, innovations):
        return {"wave": 0.1 * innovations["wave"]}


class Logistic(RateLikelihood, name="contract-logistic"):
    def density(self, ops, response, exposure, eta, extra):
        z = (response - eta) / extra
        return -z - 2 * ops.softplus(-z) - ops.log(extra)

    def moments(self, exposure, eta, extra):
        return eta, (np.pi * extra) ** 2 / 3, np.ones_like(eta)

    def draw(self, rng, exposure, eta, extra):
        return rng.logistic(eta, extra)


FIELD = {"name": "field", "noise": 0.02, "slow": 0.01, "persistence": 0.8}
TERMS = {
    "level": Level(),
    "smooth level": Level(smooth=True),
    "pooled level": Level(pooled=True),
    "period": Period(),
    "shared period": Period(age_by="all", index_by="all", dynamics=Dynamics(ar=1, ma=1)),
    "smooth period": Period(age="smooth", dynamics=Dynamics.parse("rw2")),
    "own function": Period(age=np.log, dynamics=Dynamics.parse("ar(1)")),
    "cohort": Cohort(),
    "trend": Trend(improvement=np.linspace(-0.03, 0, 12)),
    "departure": Departure(**FIELD, length=20),
    "cohort departure": Departure(**FIELD, axis="cohort", integrated=False, by="sex"),
    "regional departure": Departure(**FIELD, by="region-sex", integrated=False, length=20, rank=2),
    "static departure": Departure(**FIELD, axis="age", by="region", length=20),
    "shock": Shock(years=[2005]),
    "fading cohort": Departure(**FIELD, axis="cohort", integrated=False, fade=0.15),
    "breaks": CensusBreaks(years=[(2000, 2000)]),
    "covariate": Covariate("heat"),
    "smooth covariate": Covariate("heat", effect="smooth", by="population"),
    "custom": Waves(),
    "law": MortalityLaw(makeham=True, by="sex"),
    "rating factor": RatingFactor("area", levels={"A": "north", "B": "south"}),
    "bands": RatingFactor("area", levels={"A": "low", "B": "high"}, scores={"low": 0, "high": 1}),
}


def table(width, step, recount=1.0):
    rng, ages, years = (
        np.random.default_rng(0),
        60 + width * np.arange(7),
        1990 + step * np.arange(20 // step + 2),
    )
    rates = np.exp(-10 + 0.09 * ages[:, None] - 0.01 * (years - 2000)) * np.ones((4, 1, 1))
    names = {"region": list("AABB"), "sex": ["female", "male"] * 2, "year_step": step}
    data = bm.MortalityData.from_arrays(
        rng.poisson(2e4 * rates),
        2e4 * np.where(years < 2000, 1, recount) + 0 * rates,
        ages=ages,
        years=years,
        **names,
    )
    return data.with_covariate("heat", rng.normal(size=rates.shape))


def drawn(design):
    """The graph, three random points of it, and the stored variables there as the NumPy side takes them."""
    graph = graph_of(design, rough_estimate(Design(design.model, design.data, classical=True)))
    target = Target(graph.model, graph.start)
    points = target.start + np.random.default_rng(1).normal(0, 0.02, (3, len(target.start)))
    free = [variable.name for variable in graph.model.free_RVs]
    tape, shapes = target.variables(names := [*graph.keep, *free])
    table = np.split(
        np.array([*map(tape.function(), points)]), np.cumsum([np.prod(s, dtype=int) for s in shapes]), 1
    )
    values = {name: part.reshape(3, *shape) for name, part, shape in zip(names, table, shapes, strict=False)}
    draws = {name: values[name] for name in graph.keep}
    for name in graph.keep:
        if name in design.slots:
            draws[name] = draws[name].reshape(3, *design.slots[name].shape)
        elif graph.model.named_vars_to_dims.get(name, ())[:1] == (SHARED,):
            draws[name] = draws[name][:, 0]
    return graph, target, points, draws, values


def assert_graph_and_numpy_agree(design, graph, target, points, draws):
    eta = design.predictor(draws, design.frame.cells())
    extra = design.extra(draws, np.arange(4)[:, None, None])
    expected = design.likelihood.log_density(design.response, design.exposure, eta, extra)
    point = {
        graph.model.rvs_to_values[graph.model[k]].name: points[0][at] for k, at in target.coordinates.items()
    }
    observed = graph.model.compile_logp([graph.model["observed"]], sum=False, mode="FAST_COMPILE")(point)[0]
    np.testing.assert_allclose(observed, expected[0], rtol=1e-8)


def test_the_suite_covers_every_kind_of_term():
    # Terms with no posterior have no graph: see test_rivals.py.
    own = {k for k, term in KINDS.items() if term.__module__.startswith("bayesmort.") and term.has_posterior}
    assert own - {"reference"} <= {
        term.kind for term in TERMS.values()
    }  # a reference needs a fit: see results/


@pytest.mark.parametrize(("width", "step"), [(1, 1), (5, 5)])
@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_term(term, width, step):
    terms = [term] if isinstance(term, Level) else [Level(), term]
    model = Model(terms=terms, multipopulation=True)
    assert Model(**json.loads(model.model_dump_json())) == model
    assert all(f"\n{name} ~ " in model.describe() for name in model.all_priors)

    design = Design(model, table(width, step, recount=2 if isinstance(term, CensusBreaks) else 1))
    graph, target, points, draws, values = drawn(design)
    assert_graph_and_numpy_agree(design, graph, target, points, draws)

    # Any block of cells gives the same values as the whole.
    whole, at = (
        design.predictor(draws, design.frame.cells()),
        (np.array([3]), np.array([1, 4]), np.array([0, 2])),
    )
    np.testing.assert_allclose(design.predictor(draws, Cells(design.frame, *at)), whole[:, *np.ix_(*at)])

    # Every free variable that is not stored can be worked back to values that give the same stored ones.
    rebuilt = {k: v for component in design.components for k, v in component.free_variables(draws).items()}
    given = {name: (values if name in graph.keep else rebuilt)[name][0] for name in graph.start}
    again = Target(
        graph.model, {name: value.reshape(graph.start[name].shape) for name, value in given.items()}
    )
    stored = again.variables(list(design.slots))[0].function()(again.start)
    np.testing.assert_allclose(
        stored, np.concatenate([draws[name][0].ravel() for name in design.slots]), atol=1e-8
    )

    def projected(steps, seed):
        time = design.frame.time.until(design.frame.time.last_year + steps * step)
        future = Future(time, steps, 3, seed, "", covariates={"heat": np.ones((4, 7, steps))})
        paths = draws | {k: v for one in design.components for k, v in one.project(draws, future).items()}
        return design.predictor(paths, design.cells(np.arange(4), np.arange(time.count)))

    short, long = projected(2, 1), projected(5, 1)
    assert np.isfinite(long).all()
    np.testing.assert_allclose(short[..., :-2], whole)
    np.testing.assert_allclose(long[..., :-3], short)
    np.testing.assert_array_equal(projected(2, None), projected(2, None))


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("name", list(LIKELIHOODS))
def test_likelihood(name, link):
    model = Model(period=[Period(age="constant")], likelihood=name, link=link, multipopulation=True)
    design = Design(model, table(1, 1))
    assert_graph_and_numpy_agree(design, *drawn(design)[:4])

    family, rng = model.family, np.random.default_rng(0)
    eta, exposure = np.full(40_000, -3.0), np.full(40_000, 500.0)
    extra = {None: None, "dispersion": np.array(30.0), "sigma": np.array(0.1)}[family.extra]
    sample, (mean, variance, _) = family.draw(rng, exposure, eta, extra), family.moments(exposure, eta, extra)
    assert abs(stats.ttest_1samp(sample, mean[0]).statistic) < 4
    assert sample.var() == pytest.approx(float(np.mean(variance)), rel=0.05)
    grid, spacing = (
        (np.arange(400.0), 1) if family.observable == "counts" else (np.linspace(-9, 3, 12001), 1e-3)
    )
    density = np.exp(family.log_density(grid, 500.0, -3.0, extra)) * spacing
    assert (density.sum(), density @ grid) == pytest.approx((1, mean[0]), rel=1e-4)
    assert family.to_predictor(family.central_rates(eta[:1], extra), extra) == pytest.approx(-3)
    assert np.isfinite(bm.fit(model, table(1, 1), method="point").log_likelihood)
