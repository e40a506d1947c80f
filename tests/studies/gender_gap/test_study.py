import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.studies.gender_gap import summaries
from bayesmort.studies.gender_gap.cir import log_density

QUICK = {"method": "point", "seed": 1, "workers": 1, "progress": False}
COUNTRIES = (
    "AUT BEL BGR CHE CZE DEUTNP DNK ESP EST FIN FRATNP GBR_NP GRC HUN IRL ITA LTU LUX NLD NOR POL PRT SVK SWE"
)


def point_study(shared_data, regions, **options):
    data = bm.read(
        shared_data / "hmd", region=regions, sex=["female", "male"], ages=(18, 90), years=(2000, 2019)
    )
    return bm.gender_gap(data, replicates=0, to=2020, **QUICK, **options)


@pytest.fixture(scope="module")
def europe(shared_data):
    return point_study(shared_data, COUNTRIES.split())


@pytest.fixture(scope="module")
def published(shared_data):
    return point_study(shared_data, ["DNK", "SWE", "DEUTNP", "LUX"], as_published=True)


@pytest.mark.parametrize(
    ("region", "bias", "bias_age", "sigma", "sigma_age"),
    [
        ("DNK", 331.9, 45, 2.6, 73),
        ("SWE", 264.5, 46, 2.4, 82),
        ("DEUTNP", 61.1, 52, 0.9, 84),
        ("LUX", 2064.9, 54, 23.4, 76),
    ],
)
def test_point_study_reproduces_the_reference_values(
    europe, published, region, bias, bias_age, sigma, sigma_age
):
    for study in (europe, published):
        largest = study.ranking("bias").loc[region]
        assert (largest.bottom_upper * 1e4, largest.bottom_upper_age) == (
            pytest.approx(bias, rel=3e-4),
            bias_age,
        )
    smallest = published.ranking("sigma").loc[region]
    assert (round(smallest.top_lower * 100, 1), smallest.top_lower_age) == (sigma, sigma_age)


def test_the_papers_largest_sigma_is_where_300_evaluations_end(shared_data, published):
    table_2 = pd.Series({"DNK": 1.011, "SWE": 0.973})
    stopped = point_study(shared_data, list(table_2.index), as_published=True, evaluations=300)
    early, late = (study.ranking("sigma").bottom_upper[table_2.index] for study in (stopped, published))
    assert list(early) == pytest.approx(list(table_2), rel=0.05)
    assert (late > 1.05 * table_2).all()


def test_the_published_procedure_gives_germanys_row_of_table_1(published):
    row = published.ranking("bias").loc["DEUTNP"]
    bounds = ["top_lower", "top_upper", "bottom_lower", "bottom_upper"]
    assert [round(1e4 * row[name], 1) for name in bounds] == [0.1, 11.3, 20.2, 61.1]
    assert [row[f"{name}_age"] for name in bounds] == [78, 81, 72, 52]


def test_the_published_smallest_sigma_of_denmark_is_not_a_maximum(europe, published):
    y = europe.regions["DNK"].errors.sel(age=73).values[0]
    ours, theirs = (study.regions["DNK"].parameters.set_index("age").loc[73] for study in (europe, published))
    best, stopped = (
        log_density(y[1:], y[:-1], row.alpha, row.zeta, row.sigma).sum() for row in (ours, theirs)
    )
    assert best > stopped + 8 and not theirs.identified


def test_luxembourg_stands_alone(europe):
    labels = europe.clusterings["zeta"].labels
    assert labels.index[labels == labels["LUX"]].tolist() == ["LUX"]
    assert europe.underestimation().loc["LUX", "all"] == pytest.approx(0.95, abs=0.005)


def simulated(exposure, male_wobble=0.0):
    """Both sexes follow Lee-Carter exactly, but for extra noise in the rates of men under 60."""
    rng, ages, years = np.random.default_rng(5), np.arange(40, 90), np.arange(2000, 2020)
    log_rates = -10 + 0.09 * ages[:, None] - 0.02 * (years - 2000) + np.array([0, 0.5])[:, None, None]
    log_rates[1, ages < 60] += male_wobble * rng.normal(size=(20, 20))
    deaths = rng.poisson(exposure * np.exp(log_rates))
    exposures = np.full(deaths.shape, exposure)
    return bm.MortalityData.from_arrays(deaths, exposures, ages=ages, years=years, sex=["female", "male"])


def test_noise_band_passes_a_correct_model_and_catches_a_wrong_one():
    small = bm.gender_gap(simulated(2e4), replicates=20, **QUICK)
    assert (small.beyond_noise() < 0.25).all(axis=None)
    wrong = bm.gender_gap(simulated(2e6, 0.08), replicates=20, **QUICK).parameters.set_index("age")
    assert wrong.stationary_sd_beyond_noise.loc[:59].all()
    assert (wrong.stationary_sd > 1.5 * wrong.stationary_sd_noise_upper).loc[:59].mean() > 0.7


def test_zero_deaths_are_gaps_with_a_notice():
    data = simulated(1500)
    with pytest.warns(bm.Notice, match="gaps in their series"):
        study = bm.gender_gap(data, replicates=0, **QUICK)
    np.testing.assert_array_equal(
        study.regions["all"].errors[0].isnull(), (data.deaths == 0).any("population")
    )
    assert np.isfinite(study.parameters[["alpha", "zeta", "sigma"]]).all(axis=None)
    assert np.isfinite(study.forecast.upper).all()


def test_corrected_forecast_has_the_mean_that_the_process_implies():
    study = bm.gender_gap(simulated(2e4), replicates=0, cir_ages=(60, 80), **QUICK)
    fitted, last = study.parameters.set_index("age"), study.regions["all"].errors[0, :, -1].to_series()
    expected = (fitted.zeta + (last - fitted.zeta) * np.exp(-fitted.alpha)).dropna()
    means = (
        study.forecast.query("year == 2020").pivot(index="age", columns="correction", values="mean").dropna()
    )
    np.testing.assert_allclose(
        means.cir / means["none"], expected, atol=4 * fitted.stationary_sd.max() / 1000**0.5
    )


def test_bayesian_study_carries_the_fit_into_its_parameters():
    data = bm.read("sample", ages=(60, 80), years=(1998, 2012))
    study = bm.gender_gap(data, cir_ages=(65, 72), pooled=False, replicates=0, **QUICK | {"method": "nuts"})
    table, region = study.parameters, study.regions["DNK"]
    assert study.diagnostics.converged.tolist() == [True] * 3
    assert ((table.zeta_lower < 1) & (table.zeta_upper > 1) & (table.p_feller == 1)).all()
    levels = region.errors.sel(age=table.age.values).mean("year")
    assert min(np.corrcoef(levels[:, n], region.draws.zeta[:, n])[0, 1] for n in range(8)) > 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cir_ages": (0, 10)}, "ages 40-89"),
        ({"method": "exact"}, "choose nuts"),
        ({"clusters": 2}, "2 clusters of 1"),
        ({"to": 2019}, "later year"),
        ({"evaluations": 300}, "with as_published"),
        ({"replicates": 2}, "at least 10"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        bm.gender_gap(simulated(2e4), **QUICK | options)


def test_stored_regions_are_reused_unchanged(tmp_path):
    first, again = (bm.gender_gap(simulated(2e4), replicates=0, store=tmp_path, **QUICK) for _ in range(2))
    assert len(list(tmp_path.iterdir())) == 1
    pd.testing.assert_frame_equal(first.parameters, again.parameters)


def test_summaries_of_a_known_table():
    ages = np.arange(45, 86)
    zeta = 1 + (86 - ages) * np.where(ages < 70, 1e-3, -1e-3)
    table = pd.DataFrame({"region": "A", "age": ages, "zeta": zeta, "sigma": np.abs(ages - 68)})
    assert summaries.underestimation(table).loc["A"].tolist() == pytest.approx([25 / 41, 1, 5 / 21])
    expected = [0.001, 85, 0.015, 71, 0.027, 59, 0.041, 45, 0.001, 1, 0]
    assert summaries.ranking(table, "bias").loc["A"].tolist() == pytest.approx(expected)
    assert summaries.best_ages(table)["A"] == [71, 72, 73, 74, 75]


def test_a_model_for_several_populations_is_fitted_to_both_sexes_at_once():
    data = bm.read("sample", sex=["female", "male"], ages=(60, 80), years=(1995, 2012))
    study = bm.gender_gap(data, "p-one", cir_ages=(65, 70), replicates=10, **QUICK)
    rates = bm.fit("p-one", data, method="point").fitted_rates()
    ratio = rates.sel(population="DNK male") / rates.sel(population="DNK female")
    assert study.regions["DNK"].fitted.values[0] == pytest.approx(ratio.values, rel=1e-4)
    poisson = np.sqrt((1 / data.deaths.sel(age=slice(65, 70))).sum("population").mean("year"))
    middle = (study.parameters.stationary_sd_noise_lower + study.parameters.stationary_sd_noise_upper) / 2
    assert middle.mean() == pytest.approx(poisson.mean().item(), rel=0.15)
