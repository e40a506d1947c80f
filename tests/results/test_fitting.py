import arviz
import numpy as np
import pytest

import bayesmort as bm

AGES, YEARS = np.arange(60, 80), np.arange(1990, 2015)


def simulated(rng, populations=1):
    alpha = np.broadcast_to(-4.5 + 0.09 * (AGES - 60), (populations, len(AGES)))
    beta = rng.uniform(0.5, 1.5, (populations, len(AGES)))
    beta /= beta.sum(axis=1, keepdims=True)
    kappa = rng.normal(-0.4, 0.5, (populations, len(YEARS))).cumsum(axis=1)
    kappa -= kappa.mean(axis=1, keepdims=True)
    exposure = np.full((populations, len(AGES), len(YEARS)), 5e4)
    deaths = rng.poisson(exposure * np.exp(alpha[..., None] + beta[..., None] * kappa[:, None]))
    names = {"region": [f"R{number}" for number in range(populations)], "sex": ["male"] * populations}
    data = bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=YEARS, **names)
    return data, {"alpha": alpha, "beta": beta, "kappa": kappa}


def covered(fit, truth):
    bounds = {name: np.quantile(fit.posterior[name], [0.05, 0.95], axis=(0, 1)) for name in truth}
    return np.concatenate(
        [((low < truth[k]) & (truth[k] < high)).ravel() for k, (low, high) in bounds.items()]
    )


def test_default_fit_converges_under_the_published_constraints(nuts_fit):
    assert nuts_fit.diagnostics.converged
    np.testing.assert_allclose(nuts_fit.posterior["beta"].sum("age"), 1)
    np.testing.assert_allclose(nuts_fit.posterior["kappa"].sum("year"), 0, atol=1e-8)
    reported = nuts_fit.posterior.isel(chain=0, draw=slice(5))
    eta = (reported["alpha"] + reported["beta"] * reported["kappa"]).transpose(
        "draw", "population", "age", "year"
    )
    np.testing.assert_allclose(np.exp(eta), nuts_fit.central_rates(draws=slice(5)))


def test_reported_drift_is_in_the_units_of_kappa(nuts_fit):
    steps = nuts_fit.posterior["kappa"].diff("year")
    assert float(nuts_fit.posterior["kappa_drift"].mean()) == pytest.approx(float(steps.mean()), rel=0.05)


def test_arviz_works_on_the_posterior(nuts_fit):
    assert float(arviz.rhat(nuts_fit.to_arviz(), var_names=["kappa"])["kappa"].max()) < 1.01


def test_intervals_cover_simulated_parameters():
    rng, hits = np.random.default_rng(0), []
    for seed in range(8):
        data, truth = simulated(rng)
        hits.append(
            covered(
                bm.fit(bm.models.lee_carter(likelihood="poisson"), data, seed=seed, progress=False), truth
            )
        )
    assert 0.85 < np.mean(hits) < 0.95  # 520 intervals at 90%: the standard error is 0.013


def test_several_populations_are_recovered():
    data, truth = simulated(np.random.default_rng(1), populations=4)
    fit = bm.fit("p-simple", data, seed=1, progress=False)
    assert fit.diagnostics.converged
    assert 0.83 < covered(fit, truth).mean() < 0.97  # 260 intervals: the standard error is 0.019


def test_poisson_posterior_is_centred_on_the_point_fit(shared_data):
    data = bm.read(shared_data / "ew_males.csv", ages=(55, 89))
    fit = bm.fit(bm.models.lee_carter(likelihood="poisson"), data, seed=1, progress=False)
    for name in ("alpha", "beta", "kappa"):
        draws = fit.posterior[name]
        distance = (draws.mean(("chain", "draw")) - fit.point[name]) / draws.std(("chain", "draw"))
        assert float(abs(distance).max()) < 0.5


def test_a_short_run_warns_and_repeats_with_its_seed():
    data, _ = simulated(np.random.default_rng(2))
    with pytest.warns(bm.ConvergenceWarning):
        first, again, other = (bm.fit("lc", data, draws=20, seed=seed, progress=False) for seed in (1, 1, 2))
    assert first.summary()["diagnostics"]["converged"] is False
    assert first.posterior.equals(again.posterior)
    assert not first.posterior.equals(other.posterior)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lc2", {"dynamics": "var(1)"}),
        ("lc", {"dynamics": "arima(1,1,1)", "likelihood": "quantile"}),
        ("apc", {"likelihood": "binomial", "clip_cohorts": 3}),
        ("m7", {"likelihood": "binomial", "clip_cohorts": 3}),
        ("li-lee", {}),
        ("p-common", {}),
        ("m-one", {}),
    ],
)
def test_each_kind_of_model_samples_and_forecasts(name, options):
    model = bm.models.named(name, **options)
    data = bm.read("sample", sex=None if model.multipopulation else "male", ages=(60, 85), years=(1985, 2012))
    fit = bm.fit(model, data, seed=1, progress=False)
    assert fit.diagnostics.converged
    next_year = fit.forecast(2020).central_rates([2013]).median("draw").values
    assert np.abs(np.log(next_year / data.central_rates().values[..., -1:])).mean() < 0.1


def test_pooling_lets_a_small_population_borrow_strength():
    rng = np.random.default_rng(3)
    alpha = -4.5 + 0.09 * (AGES - 60) + rng.normal(0, 0.1, len(AGES))
    exposure = np.array([5e4, 5e4, 5e4, 30])[:, None, None] * np.ones((len(AGES), len(YEARS)))
    deaths = rng.poisson(exposure * np.exp(alpha[:, None] - 0.02 * (YEARS - YEARS.mean())))
    data = bm.MortalityData.from_arrays(
        deaths, exposure, ages=AGES, years=YEARS, region=list("ABCD"), sex=["male"] * 4
    )
    errors = []
    for pooled in (False, True):
        fit = bm.fit(bm.models.named("p-one", pool_ages=pooled), data, seed=1, progress=False)
        errors.append(np.std(fit.posterior["alpha"].mean(("chain", "draw")).values[-1] - alpha))
    assert errors[1] < errors[0] / 2
