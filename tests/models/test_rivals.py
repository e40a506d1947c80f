"""Lee-Miller, Hyndman-Ullah and product-ratio, against their definitions and the R package demography."""

import numpy as np
import pytest
from scipy import signal

import bayesmort as bm
from bayesmort.lifetable import ArraySurface
from bayesmort.models.dynamics.choosing import _wanders, chosen_dynamics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LARGE = "USA,GBR_NP,FRATNP,NLD,JPN,SWE,POL,CAN,ITA,ESP"
# From demography 2.0.1, fitted to 1983-2012. Median e0 of 2019; coverage and CRPS of e0, e65 and log rates.
MEDIANS = {"lee-miller": [81.4, 81.9, 87.8], "hyndman-ullah": [81.2, 81.8, 88.0]}
COVERAGE = {"lee-miller": [0.85, 0.95, 0.84], "hyndman-ullah": [0.64, 0.71, 0.71]}
CRPS = {"lee-miller": [0.216, 0.121, 0.036], "hyndman-ullah": [0.229, 0.148, 0.034]}
RIVALS = ("lee-miller", "hyndman-ullah", "product-ratio")


def expectancy(m, beyond=2):
    """Of rates (..., age, year), at a constant force in each age, with `beyond` years for survivors."""
    m = np.maximum(m, 1e-12)
    return (np.exp(m - m.cumsum(-2)) * -np.expm1(-m) / m).sum(-2) + beyond * np.exp(-m.sum(-2))


def scores(draws, actual):
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    weights = (2 * np.arange(len(draws)) - len(draws) + 1) / len(draws) ** 2
    crps = np.abs(draws - actual).mean(axis=0) - np.tensordot(weights, np.sort(draws, axis=0), 1)
    return ((low <= actual) & (actual <= high)).mean(), crps.mean()


def denmark(name, **selection):
    return bm.read(
        "sample", sex="female,male" if name == "product-ratio" else "male", ages=(50, 89), **selection
    )


@pytest.mark.parametrize("name", MEDIANS)
def test_forecasts_from_2012_match_demography(shared_data, name):
    every = bm.read(shared_data / "hmd", region=LARGE, sex="female,male", ages=(0, 99), years=(1983, 2019))
    medians, found, rng = {}, [], np.random.default_rng(0)
    for label in every.populations:
        past, later = (every.select(population=label, years=span) for span in ((1983, 2012), (2013, 2019)))
        m = bm.fit(name, past, seed=1).forecast(2019, paths=300).central_rates().values[:, 0]
        medians[label] = np.median(expectancy(m)[:, -1])
        exposure, actual = later.exposure.values[0], later.central_rates().values[0]
        noisy = rng.poisson(m * exposure) / exposure
        measures = (expectancy, lambda m: expectancy(m[..., 65:, :]), lambda m: np.log(m[..., 50:90, :]))
        found.append([scores(measure(noisy), measure(actual)) for measure in measures])
    coverage, crps = np.mean(found, axis=0).T
    np.testing.assert_allclose(
        [medians[k] for k in ("ITA male", "USA female", "JPN female")], MEDIANS[name], atol=0.2
    )
    np.testing.assert_allclose(crps, CRPS[name], rtol=0.1)
    if name == "lee-miller":
        np.testing.assert_allclose(coverage, COVERAGE[name], atol=0.04)
    else:  # its intervals are wider than demography's, which hold too little
        assert (np.abs(coverage - 0.9) < np.abs(np.array(COVERAGE[name]) - 0.9)).all()


def test_lee_miller_matches_life_expectancy_and_leaves_from_the_observed_rates():
    data = denmark("lee-miller")
    with pytest.warns(bm.Notice, match="no posterior"):
        fit = bm.fit("lee-miller", data, seed=1)
    observed, beta, kappa = (
        data.central_rates().values[0],
        fit.point.beta.values[0],
        fit.point.kappa.values[0],
    )
    np.testing.assert_allclose(
        expectancy(fit.fitted_rates().values[0], 0), expectancy(observed, 0), atol=1e-6
    )
    first = np.linalg.svd(np.log(observed) - np.log(observed).mean(axis=1, keepdims=True)).U[:, 0]
    np.testing.assert_allclose(beta, first / first.sum())
    steps, central = np.diff(kappa), fit.forecast(2013, noise=False).central_rates().values.ravel()
    np.testing.assert_allclose(central, observed[:, -1] * np.exp(beta * steps.mean()))
    spread = fit.forecast(2052, paths=10_000).indices["kappa"].sel(year=2052).std()
    assert float(spread) == pytest.approx(steps.std(ddof=1) * np.sqrt(40 + 40**2 / len(steps)), rel=0.03)


@pytest.mark.parametrize("lives", [200, 50_000])
def test_hyndman_ullah_recovers_smooth_rates_even_among_zeros(lives):
    ages, years = np.arange(30, 90), np.arange(1980, 2010)
    m = np.exp(-10 + 0.09 * ages[:, None] - 0.02 * (years - 2000))
    deaths = np.random.default_rng(0).poisson(lives * m)
    data = bm.MortalityData.from_arrays(deaths, lives + 0 * m, ages=ages, years=years)
    fitted = bm.fit("hyndman-ullah", data).fitted_rates().values[0]
    assert expectancy(fitted).mean() == pytest.approx(expectancy(m).mean(), abs=0.3)
    assert np.abs(fitted - m).mean() < 0.5 * np.abs(deaths / lives - m).mean()


def test_product_ratio_keeps_the_sexes_together():
    fit = bm.fit("product-ratio", denmark("product-ratio"), seed=1)
    log_m = np.log(fit.forecast(2212, paths=1000).central_rates([2112, 2212]).values).mean(axis=2)
    ratio, past = log_m[:, 1] - log_m[:, 0], np.diff(np.log(fit.fitted_rates().values).mean(axis=1), axis=0)
    assert past.min() < ratio[:, 0].mean() < past.max()
    assert ratio[:, 1].mean() == pytest.approx(ratio[:, 0].mean(), abs=0.03)
    assert ratio[:, 1].std() < 1.2 * ratio[:, 0].std() < log_m[:, 0, 1].std()


@pytest.mark.parametrize("name", RIVALS)
def test_a_rival_is_saved_extended_and_read_in_blocks(name, tmp_path):
    fit = bm.fit(name, denmark(name), seed=1)
    fit.save(tmp_path / "fit.nc")
    forecast = fit.forecast(2020, paths=50)
    whole, last = forecast.central_rates().values, fit.data.populations[-1]
    again = bm.load(tmp_path / "fit.nc").forecast(2030, paths=50).central_rates(forecast.years)
    np.testing.assert_allclose(again, whole)
    block = forecast.central_rates([2015], draws=slice(10, 20), population=last)
    np.testing.assert_allclose(block, whole[10:20, -1:, :, 2:3])
    np.testing.assert_allclose(forecast.central_rates([2012])[3], fit.central_rates([2012])[0])


@pytest.mark.parametrize("name", RIVALS)
def test_named_shock_years_stay_out_of_the_trend(name):
    data = denmark(name)
    deaths = data.deaths.values * np.where(data.years == 2012, 1.3, 1)
    names = {"ages": data.ages, "years": data.years, "sex": list(data.observed.sex.values)}
    shocked = bm.MortalityData.from_arrays(deaths, data.exposure.values, **names)
    found, expected = (
        expectancy(bm.fit(model, given).forecast(2020, noise=False).central_rates([2020]).values)
        for model, given in (
            (bm.models.named(name, shock_years=[2012]), shocked),
            (name, data.select(years=(1974, 2011))),
        )
    )
    np.testing.assert_allclose(found, expected, atol=0.15)


def test_rates_alone_are_fitted_and_other_terms_are_refused():
    data = denmark("lee-miller")
    rates = bm.MortalityData.from_rates(data.central_rates().values[0], ages=data.ages, years=data.years)
    for name in MEDIANS:
        one, other = (expectancy(bm.fit(name, given).fitted_rates().values) for given in (data, rates))
        np.testing.assert_allclose(one, other, atol=0.1)
        for options in ({"cohort": bm.models.Cohort()}, {"likelihood": "binomial"}):
            with pytest.raises(bm.ModelError, match="estimator of its own"):
                bm.fit(bm.models.named(name, **options), data)


def test_a_backtest_fits_a_rival_as_a_point_fit():
    result = bm.backtest(
        ["lee-miller", "hyndman-ullah"], denmark("lee-miller"), 2005, paths=50, workers=1, progress=False
    )
    assert list(result.fits.status) == ["ok", "ok"]


@pytest.mark.filterwarnings("ignore:The test statistic is outside", "ignore:kpss currently returns")
def test_the_differences_follow_statsmodels_kpss():
    from statsmodels.tsa.stattools import kpss

    series = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(100, 40)))
    expected = [kpss(one, nlags=1)[0] > 0.463 for one in series]
    assert [_wanders(one) for one in series] == expected
    assert 20 < sum(expected) < 80


@pytest.mark.parametrize(
    ("ar", "ma", "orders"),
    [([1], [1], (0, 0)), ([1, -0.8], [1], (1, 0)), ([1, -0.5, 0.7], [1], (2, 0)), ([1], [1, 0.8], (0, 1))],
)
def test_the_true_orders_are_chosen_most_often(ar, ma, orders):
    series = signal.lfilter(ma, ar, np.random.default_rng(0).normal(size=(30, 100)))
    chosen = [chosen_dynamics(one, stationary=True) for one in series]
    assert sum((one.ar, one.ma) == orders for one in chosen) > 15


def test_lee_miller_flags_years_that_no_index_can_match(shared_data):
    """Hungarian boys' mortality fell while men's rose, so life expectancy has a maximum in kappa."""
    data = bm.read(shared_data / "hmd", region="HUN", sex="male", ages=(0, 99), years=(1960, 1989))
    forecast = bm.fit("lee-miller", data, method="point", seed=1).forecast(1990, noise=False)
    assert any("no kappa gives the life expectancy of 1961" in notice for notice in forecast.notices)
    last = ArraySurface(data).life_expectancy(years=[1989]).item()
    assert forecast.life_expectancy(years=[1990]).item() == pytest.approx(last, abs=0.3)
