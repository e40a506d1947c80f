"""Users' terms: the contract's checks, bounds in point fits, and priors on whole vectors."""

import numpy as np
import pytest
from scipy import optimize
from scipy.interpolate import BSpline

import bayesmort as bm
from bayesmort.models import (
    CustomTerm,
    Level,
    Model,
    MortalityLaw,
    Parameter,
    PenalisedNormal,
    Prior,
    check_term,
)

AGES, YEARS = np.arange(60, 90), np.arange(1990, 2020)
GOMPERTZ = -4.5 + 0.1 * (AGES[:, None] - 60)
QUICK = {"method": "laplace", "seed": 1, "progress": False}
SCALE = Prior("LogNormal", mu=-3.5, sigma=1)


def simulated(effect):
    exposure = np.full((len(AGES), len(YEARS)), 50_000.0)
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(GOMPERTZ + effect))
    return bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=YEARS, sex="male")


def model_with(*terms):
    return Model(terms=[Level(), *terms], likelihood="poisson")


FORMULAS = {
    "centred": lambda slope, cells: slope * (cells.year - cells.mean_year),
    "other years": lambda slope, cells: slope * (cells.year - cells.year.mean()),
    "other ages": lambda slope, cells: slope * cells.age / cells.age.max(),
    "mixes the draws": lambda slope, cells: slope - slope.mean(axis=0),
    "random numbers": lambda slope, cells: slope * np.random.default_rng().normal(),
    "not finite": lambda slope, cells: cells.ops.log(slope - 1),
    "any block of cells": lambda slope, cells: slope * np.arange(30),
}


class Slope(CustomTerm, kind="test-slope"):
    formula_name: str

    def parameters(self):
        return [Parameter("slope", Prior("Normal", mu=0, sigma=0.05), by=("age",))]

    def predictor(self, values, cells):
        return FORMULAS[self.formula_name](values["slope"], cells)


@pytest.mark.parametrize("cause", list(FORMULAS)[1:])
def test_a_term_that_breaks_the_contract_is_refused_with_the_cause(cause):
    with pytest.raises(bm.ModelError, match=cause):
        bm.fit(model_with(Slope(formula_name=cause)), simulated(0), method="point")


def test_a_term_on_the_fixed_centre_gives_one_answer():
    data = bm.read("sample", sex="male", ages=(60, 89))
    forecast = bm.fit(Model(terms=[Level(), Slope(formula_name="centred")]), data, method="point").forecast(
        2040
    )
    found = [forecast.life_expectancy(65, years=own).sel(year=2040).median().item() for own in (None, [2040])]
    assert found == pytest.approx([18.83] * 2, abs=0.02)


class Walk(CustomTerm, kind="test-walk"):
    """A random walk with drift, over years or over cohorts."""

    over: str = "year"

    def parameters(self):
        return [
            Parameter("step", SCALE, start=0.03),
            Parameter("walk", PenalisedNormal("step", order=1), by=(self.over,)),
        ]

    def predictor(self, values, cells):
        return values["walk"]

    def project(self, values, years, innovations):
        return {"walk": values["walk"][..., -1:] + values["step"] * innovations["walk"].cumsum(axis=-1)}


class Backwards(Walk, kind="test-backwards"):
    def project(self, values, years, innovations):
        return {"walk": innovations["walk"] / len(years)}


def test_a_future_that_depends_on_the_horizon_is_refused():
    with pytest.raises(bm.ModelError, match="when more years are asked for"):
        check_term(Backwards(), simulated(0))


@pytest.mark.parametrize("over", ["year", "cohort"])
def test_a_planted_random_walk_is_recovered(over, tmp_path):
    steps = np.random.default_rng(1).normal(0, 0.04, 30 if over == "year" else 59)
    planted = steps.cumsum() - steps.cumsum().mean()
    effect = planted if over == "year" else planted[YEARS - AGES[:, None] - 1901]
    bm.fit(model_with(Walk(over=over)), simulated(effect), **QUICK).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.quality.good
    assert np.sqrt(np.mean((fit.posterior.walk.mean(["chain", "draw"]) - planted) ** 2)) < 0.012
    assert fit.posterior.step.median() == pytest.approx(steps[1:].std(), rel=0.15)
    later = np.log(fit.forecast(2044).central_rates([2044]).sel(age=60))
    assert later.std() == pytest.approx(5 * steps[1:].std(), rel=0.2)


def splines(points, first, last, count):
    knots = first + (last - first) * np.arange(-3, count + 1) / (count - 3)
    return BSpline.design_matrix(np.clip(points, first, last).astype(float), knots, 3).toarray()


class Surface(CustomTerm, kind="test-surface"):
    def parameters(self):
        prior = PenalisedNormal("roughness", order=2, unpenalised=0.2)
        return [
            Parameter("roughness", SCALE, start=0.03),
            Parameter("weights", prior, dims={"age_knot": 8, "year_knot": 8}),
        ]

    def predictor(self, values, cells):
        by_age = splines(cells.age[:, 0], *cells.fitted_ages[[0, -1]], 8)
        by_year = splines(cells.year, *cells.fitted_years[[0, -1]], 8)
        return by_age @ values["weights"] @ by_year.T


def test_a_penalised_surface_finds_a_planted_hill_and_learns_its_roughness():
    hill = 0.3 * np.exp(-(((AGES[:, None] - 72) / 8) ** 2) - ((YEARS - 2003) / 8) ** 2)
    model = Model(terms=[MortalityLaw(), Surface()], likelihood="poisson")
    rough, flat = (bm.fit(model, simulated(own), **QUICK) for own in (hill, 0))
    assert np.abs(np.log(rough.fitted_rates()[0]) - GOMPERTZ - hill).max() < 0.04
    assert rough.posterior.roughness.median() > 5 * flat.posterior.roughness.median()
    assert not rough.notices
    assert set(rough.to_arviz().posterior) >= {rv.name for rv in model.build(rough.data).free_RVs}


class Quadratic(CustomTerm, kind="test-quadratic"):
    def parameters(self):
        return [Parameter("powers", Prior("Normal", mu=0, sigma=1), dims={"power": 2})]

    def predictor(self, values, cells):
        time = (cells.year - cells.mean_year) / 10
        return (values["powers"] @ np.array([time, time**2]))[:, :, None]


def test_a_point_fit_of_a_parameter_with_its_own_axis():
    time = (YEARS - YEARS.mean()) / 10
    fit = bm.fit(model_with(Quadratic()), simulated(-0.2 * time + 0.05 * time**2), method="point")
    assert fit.point.powers.values == pytest.approx([-0.2, 0.05], abs=0.004)


class Constant(CustomTerm, kind="test-constant"):
    def parameters(self):
        return [
            Parameter("constant", Prior("HalfNormal", sigma=0.01), start=0.001),
            Parameter("a", Prior("Normal", mu=-4, sigma=2), start=-4),
            Parameter("b", Prior("Normal", mu=0.1, sigma=0.1), start=0.1),
        ]

    def predictor(self, values, cells):
        return cells.ops.log(values["constant"] + cells.ops.exp(values["a"] + values["b"] * (cells.age - 60)))


def test_a_point_fit_keeps_to_the_support():
    data = simulated(np.log1p(-0.002 / np.exp(GOMPERTZ)))
    found = bm.fit(Model(terms=[Constant()], likelihood="poisson"), data, method="point").point
    deaths, exposure = data.deaths.values[0].mean(axis=1), 50_000

    def minus_log_likelihood(own):
        rates = own[0] / 100 + np.exp(own[1] + own[2] * (AGES - 60) / 10)
        return (exposure * rates - deaths * np.log(rates)).sum() / 1000

    right = optimize.minimize(
        minus_log_likelihood, [0.1, -4, 1], bounds=[(0, 1), (-9, 0), (0, 2)], tol=1e-14
    ).x
    assert [found.constant, found.a, 10 * found.b] == pytest.approx(right, abs=1e-4)


def test_a_prior_with_an_upper_bound_alone_and_a_point_fit_that_ignores_it():
    model = bm.models.lee_carter(
        priors={"kappa_drift": Prior("TruncatedNormal", mu=-0.02, sigma=0.01, upper=0)}
    )
    data = bm.read("sample", sex="male", ages=(60, 89))
    assert bm.fit(model, data, **QUICK).sampled.kappa_drift.max() < 0
    assert "uses no prior, so not that of kappa_drift" in " ".join(
        bm.fit(model, data, method="point").notices
    )


def test_terms_are_added_to_a_named_model_and_replaced_only_under_another_name():
    walk = Walk(over="cohort")
    assert bm.models.adaptive(extra_terms=[walk]).terms == (*bm.models.adaptive().terms, walk)
    with pytest.warns(bm.Notice, match="extra_terms="):
        assert bm.models.adaptive(terms=[Level(), walk]).name == "custom"
    fit = bm.fit(bm.models.cbd(extra_terms=[walk]), bm.read("sample", sex="male", ages=(60, 89)), **QUICK)
    assert {"kappa1", "walk"} <= set(fit.posterior)
