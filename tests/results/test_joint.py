"""The joint model, and fits relative to a reference."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.cli import main

AGES, YEARS = np.arange(50, 95, 5), np.arange(2000, 2012)
REGIONS = 12
LAPLACE = {"method": "laplace", "draws": 500, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def towns():
    """One city and eleven towns, each a constant factor from the nation. The last lacks years and ages."""
    rng = np.random.default_rng(0)
    factors = np.repeat(rng.normal(0, 0.05, REGIONS), 2) + np.tile([0, 0.4], REGIONS)
    truth = np.exp(-10.6 + factors[:, None, None] + 0.095 * AGES[:, None] - 0.015 * (YEARS - 2000))
    exposure = np.repeat([5e4] + [60] * (REGIONS - 1), 2)[:, None, None] * np.ones_like(truth)
    deaths = rng.poisson(exposure * truth).astype(float)
    deaths[-2:, -3:], deaths[-2:, :, :4] = np.nan, np.nan
    names = {"region": [f"R{n // 2:02}" for n in range(2 * REGIONS)], "sex": ["female", "male"] * REGIONS}
    return bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=YEARS, **names), truth


@pytest.fixture(scope="module")
def joint(towns):
    groups = {f"R{number:02}": "east" if number % 2 else "west" for number in range(REGIONS)}
    return bm.fit(bm.models.joint(groups=groups), towns[0], **LAPLACE)


def test_small_populations_lean_on_the_rest(joint, towns):
    data, truth = towns
    assert joint.quality.good and "approximate" in repr(joint)
    error = np.log(joint.fitted_rates().values / truth).mean(axis=(1, 2))
    expected = np.where(data.observed, data.exposure * truth, 0).sum(axis=(1, 2))
    own = np.log(np.nansum(data.deaths, axis=(1, 2)) / expected)
    assert np.sqrt(np.mean(error**2)) < 0.75 * np.sqrt(np.mean(own**2))
    lower, upper = joint.central_rates().quantile([0.05, 0.95], "draw").values
    assert ((lower < truth) & (truth < upper)).mean() > 0.85
    assert joint.informed_ages("R11 male").all()


def test_the_national_part_is_shared_without_changing_any_rate(joint):
    design, draws = joint.design, joint.parameters(slice(3))
    alone = [
        design.predictor(draws, design.cells(np.array([row]), np.arange(len(YEARS))), [term])
        for row in range(2 * REGIONS)
        for term in design.components
    ]
    by_term = np.reshape(alone, (2 * REGIONS, len(design.components), 3, len(AGES), len(YEARS)))
    rates = joint.central_rates(draws=slice(3))
    np.testing.assert_allclose(np.log(rates), by_term.sum(axis=1).swapaxes(0, 1), rtol=1e-12)
    forecast = joint.forecast(2030, paths=20)
    for surface in (forecast, forecast.varied(noise=False), forecast.varied(past_shocks=False), forecast):
        for years, chosen in (
            ([2030], slice(5)),
            ([2030], slice(5, 10)),
            ([2020], slice(5)),
            ([2030], slice(5)),
        ):
            together = surface.central_rates(years, draws=chosen)
            for label in ("R00 male", "R01 female", "R01 male"):
                one = surface.central_rates(years, draws=chosen, population=label)
                np.testing.assert_allclose(one, together.sel(population=[label]), rtol=1e-12)


def test_differences_stay_bounded_while_levels_wander(joint):
    log_m = np.log(joint.forecast(2411, paths=2000).central_rates([2211, 2411]).sel(age=70))
    gap = log_m.sel(population="R00 male") - log_m.sel(population="R01 female")
    growth = [float(x.std("draw")[1] / x.std("draw")[0]) for x in (gap, log_m.sel(population="R00 male"))]
    assert growth[0] < 1.15 and growth[1] > 1.3  # a random walk gives 1.41


def test_it_is_the_default_for_several_and_is_saved_as_approximate(tmp_path):
    flags = "--ages 70-84 --years 2003-2012 --method laplace --draws 50 --seed 1"
    assert main(["fit", "sample", *flags.split(), "--out", str(tmp_path / "fit.nc")]) == 0
    loaded = bm.load(tmp_path / "fit.nc")
    assert (loaded.model.name, loaded.method, loaded.summary()["approximate"]) == ("joint", "laplace", True)


def test_a_backtest_can_fit_regions_apart(towns):
    data = towns[0].select(region=["R00", "R01"])
    result = bm.backtest(
        "li-lee", data, 2008, by="region", method="point", paths=20, workers=1, progress=False
    )
    assert list(result.fits.populations) == ["R00 female, R00 male", "R01 female, R01 male"]


@pytest.fixture(scope="module")
def book(nuts_fit):
    """Five-year groups at 70% of the nation's rates, over years that run past the reference's last."""
    nation = nuts_fit.forecast(2014, seed=5).central_rates(np.arange(2009, 2015)).sel(age=slice(60, 84))
    rates = 0.7 * nation.median("draw").values.reshape(5, 5, -1).mean(axis=1)
    exposure = np.full(rates.shape, 3000.0)
    deaths = np.random.default_rng(0).poisson(rates * exposure)
    data = bm.MortalityData.from_arrays(
        deaths, exposure, ages=range(60, 85, 5), years=nation.year, sex="male"
    )
    with pytest.warns(bm.Notice, match="From age 85.*follow the reference"):
        return bm.fit("relative", data, reference=nuts_fit, **LAPLACE)


def test_a_book_finds_its_ratio_to_the_nation(book):
    (row,) = book.actual_to_expected().itertuples()
    assert row.actual == book.data.deaths.sum() and row.lower < 0.7 < row.upper
    assert stats.poisson.cdf(row.actual, row.upper * row.expected) == pytest.approx(0.05)
    forecast = book.forecast(2040)
    ratio = (forecast.central_rates([2014, 2040]) / forecast.reference.central_rates([2014, 2040])).sel(
        age=75
    )
    assert float(ratio.sel(year=2014).median()) == pytest.approx(0.7, abs=0.04)
    basis, whole = (
        np.log(x).std("draw").values.ravel() for x in (ratio, forecast.central_rates([2040]).sel(age=75))
    )
    assert basis[0] < basis[1] < 0.6 * whole[0]  # basis risk grows, and the nation's is carried on top of it
    assert (forecast.annuity(65, years=[2015]) > forecast.reference.annuity(65, years=[2015])).mean() > 0.99


def test_a_relative_fit_is_self_contained(book, tmp_path):
    book.save(tmp_path / "book.nc")
    loaded = bm.load(tmp_path / "book.nc")
    np.testing.assert_array_equal(*(one.forecast(2020).central_rates() for one in (book, loaded)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sex": "female"}, "of its sex"),
        ({"years": [1960, 1961]}, "periods"),
        ({"ages": [99, 100]}, "no rate"),
    ],
)
def test_a_book_outside_its_reference_is_refused(nuts_fit, change, cause):
    grid = {"ages": [60, 61], "years": [2000, 2001], "sex": "male"} | change
    data = bm.MortalityData.from_arrays(np.ones((2, 2)), np.full((2, 2), 50), **grid)
    with pytest.raises(bm.DataError, match=cause):
        bm.fit("relative", data, reference=nuts_fit, method="point")
    with pytest.raises(bm.ModelError, match="`reference=`"):
        bm.fit("relative", data, method="point")


def test_millions_of_deaths_a_cell_do_not_throw_the_search_off(shared_data):
    grouped = {"year_groups": 5, "age_groups": "abridged", "open_at": 90}
    data = bm.read(shared_data / "hmd", region="USA", years=(1989, 2023), **grouped)
    fit = bm.fit("joint", data, method="laplace", draws=200, seed=1, progress=False)
    assert fit.quality.good
    assert 0.5 < float(fit.residuals().std()) < 1.1


def test_a_fits_equation_has_only_the_terms_in_use():
    data = bm.read("sample", ages=(70, 79), years=(2005, 2012))
    fit = bm.fit("joint", data, method="laplace", draws=50, seed=1, progress=False)
    equation = fit.describe_model()
    assert "sex_trend" in equation
    assert not [word for word in ("region", "group", "census", "difference_scale") if word in equation]
    legend = bm.plots.parameter_curve(fit, "level").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["female", "male"]


def test_a_town_with_erratic_counts_keeps_its_low_dispersion(towns):
    """Its posterior has a second, far lower mode where the counts are Poisson, which the search must miss."""
    data, truth = towns
    rng, exposure = np.random.default_rng(1), data.exposure.values
    deaths = data.deaths.values.copy()
    deaths[2] = rng.poisson(exposure[2] * truth[2] * rng.gamma(1.0, size=truth[2].shape))
    names = {"region": data.deaths.region.values, "sex": data.deaths.sex.values}
    erratic = bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=YEARS, **names)
    dispersion = bm.fit("joint", erratic, **LAPLACE).posterior["dispersion"].median(["chain", "draw"]).values
    assert 0.5 < dispersion[2] < 3 and np.delete(dispersion, 2).min() > 100
