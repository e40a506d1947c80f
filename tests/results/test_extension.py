"""Users' own terms, likelihoods and priors, covariates, and PyMC's and ArviZ's functions."""

import subprocess
import sys
from pathlib import Path

import arviz as az
import nbformat
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.models import Covariate, Level, Model, Period, Prior

AGES, YEARS = np.arange(60, 85), np.arange(1990, 2015)
QUICK = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def documented():
    """The term that the tutorial defines."""
    tutorial = nbformat.read(Path(__file__).parents[2] / "notebooks" / "your-own-term.ipynb", as_version=4)
    (cell,) = (cell.source for cell in tutorial.cells if cell.source.startswith("class Reform"))
    exec(cell, namespace := vars(bm.models) | {"terms": [], "__name__": __name__})
    return namespace


@pytest.fixture(scope="module")
def planted():
    """Smoking varies by cell and adds 0.02 a unit; from 2005 a law lowers log rates by 0.1 from age 75."""
    rng = np.random.default_rng(0)
    smoking = rng.normal(30, 4, (len(AGES), len(YEARS)))
    kappa = rng.normal(-0.015, 0.01, len(YEARS)).cumsum()
    log_m = (
        -10.5 + 0.09 * AGES[:, None] + kappa + 0.02 * smoking - 0.1 * (AGES[:, None] >= 75) * (YEARS >= 2005)
    )
    exposure = np.full(log_m.shape, 5e4)
    data = bm.MortalityData.from_arrays(
        rng.poisson(exposure * np.exp(log_m)), exposure, ages=AGES, years=YEARS
    )
    return data.with_covariate("smoking", smoking)


@pytest.fixture(scope="module")
def own_fit(documented, planted):
    terms = [
        Level(),
        Period(age="constant"),
        documented["Reform"](year=2005, from_age=75),
        Covariate("smoking"),
    ]
    return bm.fit(Model(terms=terms, likelihood="poisson"), planted, seed=1, progress=False)


def test_planted_effects_are_recovered_by_both_methods(own_fit):
    assert own_fit.diagnostics.converged
    for name, truth, widest in (("smoking_effect", 0.02, 0.001), ("reform", -0.1, 0.01)):
        draws = own_fit.posterior[name]
        assert abs(draws.mean() - truth) < 3 * draws.std() < 3 * widest
        assert abs(own_fit.point[name] - draws.mean()) < draws.std()


def test_a_scenario_drives_the_forecast_and_is_asked_for(own_fit):
    low, high = (own_fit.forecast(2020, covariates={"smoking": level}).central_rates() for level in (20, 30))
    effect = own_fit.posterior["smoking_effect"].values.ravel()
    np.testing.assert_allclose(np.log(high / low)[:, 0, 3, 2], 10 * effect)
    with pytest.raises(bm.DataError, match="future of the covariate smoking"):
        own_fit.forecast(2020)
    with pytest.raises(bm.DataError, match="no smoking for.*2018"):
        own_fit.forecast(2020, covariates=pd.DataFrame({"year": [2015, 2016, 2017], "smoking": 25}))


def test_it_reloads_where_its_term_is_defined_and_nowhere_else(own_fit, tmp_path):
    own_fit.save(path := tmp_path / "fit.nc")
    rates = [
        one.forecast(2020, covariates={"smoking": 25}).central_rates() for one in (own_fit, bm.load(path))
    ]
    np.testing.assert_array_equal(*rates)
    code = f"import bayesmort as bm; bm.load({str(path)!r})"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "FitFileError" in error and "'reform' is registered" in error


def test_it_compares_like_any_other(own_fit, planted):
    plain = bm.fit(bm.models.lee_carter(likelihood="poisson"), planted, seed=1, progress=False)
    ours = bm.compare({"plain": plain, "own": own_fit})
    theirs = az.compare({name: fit.to_arviz(True) for name, fit in (("plain", plain), ("own", own_fit))})
    assert list(ours.index) == list(theirs.index) == ["own", "plain"]


def test_covariates_from_the_command_line(planted, tmp_path):
    planted.to_frame().to_csv(tmp_path / "data.csv", index=False)
    pd.DataFrame({"year": range(2015, 2021), "smoking": 25}).to_csv(tmp_path / "future.csv", index=False)
    flags = f"--model lc --method point --covariate smoking:smooth --to 2020 --paths 20 --out {tmp_path}/out"
    assert (
        main(
            [
                "project",
                str(tmp_path / "data.csv"),
                *flags.split(),
                "--covariates",
                str(tmp_path / "future.csv"),
            ]
        )
        == 0
    )
    np.testing.assert_allclose(bm.load(tmp_path / "out" / "fit.nc").point["smoking_effect"], 0.02, atol=0.004)


def test_any_pymc_distribution_is_a_prior(danish_males):
    narrow = Prior("Uniform", lower=0.1, upper=0.11)
    model = bm.models.lee_carter(priors={"kappa_sigma": narrow}, dynamics="rw2")
    fit = bm.fit(model, danish_males.select(ages=(60, 75), years=(1995, 2012)), seed=1, progress=False)
    assert 0.1 < fit.sampled["kappa_sigma"].min() < fit.sampled["kappa_sigma"].max() < 0.11
    spread = np.log(fit.forecast(2052).central_rates([2022, 2052])).std("draw").mean(("population", "age"))
    assert float(spread[1] / spread[0]) == pytest.approx(8, rel=0.15)  # a second-order walk spreads as t^1.5
    for family, arguments, cause in (("Poisson", {"mu": 1}, "continuous"), ("Weibull", {"mu": 1}, "refuses")):
        with pytest.raises(bm.ModelError, match=cause):
            Prior(family, **arguments)


@pytest.mark.parametrize("name", ["rh", "adaptive", "li-lee"])
def test_pymcs_own_functions_agree_with_the_fit(name):
    model = bm.models.named(name)
    data = bm.read("sample", sex=None if model.multipopulation else "male", ages=(65, 76), years=(2000, 2012))
    with pytest.warns(bm.ConvergenceWarning):
        fit = bm.fit(model, data, draws=20, tune=100, chains=2, seed=1, progress=False)
    graph, draws = model.build(data).copy(), fit.to_arviz()
    predicted = pm.sample_posterior_predictive(
        draws, graph, progressbar=False, random_seed=1, compile_kwargs={**QUICK}
    )
    np.testing.assert_allclose(
        predicted["posterior_predictive"]["observed"].mean(("chain", "draw")),
        fit.fitted_rates() * data.exposure,
        rtol=0.08,
    )
    pm.compute_log_likelihood(draws, model=graph, progressbar=False, compile_kwargs={**QUICK})
    np.testing.assert_allclose(
        draws["log_likelihood"]["observed"].values.reshape(2, 20, -1),
        fit.pointwise_log_likelihood(),
        rtol=1e-6,
    )


def test_an_intervention_reaches_the_deaths():
    data = bm.read("sample", sex="male", ages=(65, 70), years=(2005, 2012))
    fixed = {"alpha": np.full((1, 6), -3.0), "kappa": np.zeros((1, 8))}
    graph = pm.do(bm.models.lee_carter(likelihood="poisson").build(data), fixed)
    deaths = pm.draw(graph["observed"], 50, random_seed=1, **QUICK)
    np.testing.assert_allclose(deaths.mean(axis=0), np.exp(-3) * data.exposure, rtol=0.03)


def test_predictive_groups_have_labelled_cells(own_fit):
    groups = own_fit.to_arviz(True, posterior_predictive=True, prior_predictive=True)
    cell = "all total, 70, 2000"
    assert (
        groups["observed_data"]["observed"].sel(cell=cell)
        == own_fit.data.deaths.sel(age=70, year=2000).item()
    )
    observed = groups["observed_data"]["observed"]
    pit = (groups["posterior_predictive"]["observed"] < observed).mean(("chain", "draw"))
    assert 0.85 < float(((pit > 0.05) & (pit < 0.95)).mean()) < 0.96
    assert float(groups["prior"]["reform"].std()) == pytest.approx(0.2, rel=0.15)
    assert groups["prior_predictive"]["observed"].sizes["cell"] == own_fit.n_cells


def test_prior_rates_follow_the_priors(danish_males):
    model = Model(period=[], priors={"alpha": Prior("Normal", mu=-3, sigma=0.5)})
    log_m = np.log(bm.prior_rates(model, danish_males, seed=1))
    assert (float(log_m.mean()), float(log_m.std())) == pytest.approx((-3, 0.5), abs=0.01)
