"""What keeps a forecast sensible over decades: fading cohort effects, the long run, and census breaks."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data.breaks import find_breaks
from bayesmort.design.design import Design
from bayesmort.errors import Notice
from bayesmort.models import Departure, Level, Model, Outlook, Trend
from bayesmort.models.frame import Future
from bayesmort.report import write_fit

AGES, YEARS = np.arange(20, 100), np.arange(2000, 2020)
QUICK = {"method": "laplace", "draws": 300, "seed": 1, "progress": False}


def population(log_excess=0.0, miscount=1.0, people=1.0, **labels):
    """Improves by 2% a year. `miscount` multiplies the exposure alone, and `people` the deaths too."""
    lives = 1e5 * people * np.ones((len(AGES), len(YEARS)))
    rates = np.exp(-10 + 0.09 * AGES[:, None] - 0.02 * (YEARS - 2019) + log_excess)
    deaths = np.random.default_rng(0).poisson(lives * rates)
    return bm.MortalityData.from_arrays(deaths, lives * miscount, ages=AGES, years=YEARS, **labels)


def projected(term, data, values):
    design = Design(Model(terms=[Level(), term]), data)
    future = Future(data.time.until(2079), steps=60, paths=1, seed=None, source="")
    component = design.components[1]
    paths = values | component.project(values, future)
    return design.predictor(paths, design.cells(np.array([0]), np.arange(80)), [component])[0, 0]


def test_a_young_cohorts_mark_fades_and_an_old_ones_stays():
    born = np.arange(1901, 2000)
    path = 0.3 * np.isin(born, [1960, 1999])[None, None, None]
    values = {"generation_path": path, "generation_scale": np.ones(1)}
    term = Departure(name="generation", axis="cohort", integrated=False, noise=0.1, fade=0.15)
    effect = projected(term, population(), values)
    assert effect[80 - 20, 2040 - 2000] == pytest.approx(0.3)
    assert effect[0, 2019 - 2000] == pytest.approx(0.3)
    lost = 0.15 * (5 + 10)  # five years at the full rate, and twenty at half of it on average
    assert effect[70 - 20, 2069 - 2000] == pytest.approx(0.3 * np.exp(-lost), abs=0.015)


@pytest.mark.parametrize(("behind", "lag"), [(0.5, 0.5), (-0.5, 0)])
def test_the_long_run_and_the_catching_up_match_their_closed_form(behind, lag):
    curve = -10 + 0.09 * bm.models.ages.KNOTS
    outlook = Outlook(improvement=(-0.01,) * 12, year=2019, female=curve, male=curve + 1, catch_up=0.02)
    term = Trend(improvement=(-0.02,) * 12, outlook=outlook)
    effect = projected(term, population(behind, sex="female"), {"none": np.ones(1)})[60 - 20]
    in_force = 60 - 0.92 * (1 - 0.92**60) / 0.08
    expected = -0.02 * 60 + 0.01 * in_force + lag * np.expm1(-0.02 * in_force)
    assert effect[-1] - effect[19] == pytest.approx(expected, abs=0.01)


def test_american_rates_keep_their_shape_to_2100_and_without_the_fade_are_flagged(shared_data):
    data = bm.read(shared_data / "hmd", region="USA", sex="female,male", ages=(0, 100), years=(1980, 2023))
    fit = bm.fit("joint", data, **QUICK)
    forecast = fit.forecast(2100)
    m = forecast.central_rates(range(2023, 2101, 2)).median("draw").values
    assert (m[:, 20:90, 5:] / m[:, 20:90, :-5]).max() < 1.1
    assert (m[:, 40:90] / m[:, 30:80]).min() > 1.1
    assert not forecast.notices
    fit.model = fit.model.replace(
        terms=[t.model_copy(update={"fade": 0}) if isinstance(t, Departure) else t for t in fit.model.terms]
    )
    del fit.design
    with pytest.warns(Notice, match="unlikely shape for .*USA male"):
        fit.forecast(2100)


def test_the_guard_flags_a_rising_age_in_any_model():
    rising = np.where(np.abs(AGES - 30) < 3, 0.04, 0)[:, None] * (YEARS - 2019)
    with pytest.warns(Notice, match=r"unlikely shape.*at age [23]\d rises by"):
        bm.fit("lc", population(rising), method="point").forecast(2050)


def census(year, fall=0.38):
    return np.where(AGES >= 85, fall, 1)[:, None] ** np.clip((YEARS - year + 1) / 2, 0, 1)


@pytest.mark.parametrize("year", [2005, 2018])
def test_a_break_is_named_in_age_groups_and_in_single_ages(year):
    single = population(miscount=census(year))
    (grouped,) = find_breaks(single.regroup(age_groups=5))
    assert grouped.years == (year, year + 1)
    assert "fell by 62%" in str(grouped)
    assert [one.years for one in find_breaks(single)] == [(year, year + 1)]


def test_people_who_really_left_are_no_break():
    assert not find_breaks(population(people=census(2010)).regroup(age_groups=5))


def test_of_the_real_data_only_portugal_breaks(shared_data):
    files = [*(shared_data / "regional").glob("[aIS]*.csv*"), *(shared_data / "regional").glob("PRT*.gz")]
    found = {file.name[:3]: [one.years[0] for one in find_breaks(bm.read(file))] for file in files}
    assert found == {"aus": [], "ITA": [], "SWE": [], "PRT": [2021]}


@pytest.mark.parametrize("method", ["laplace", "point"])
def test_a_break_stays_out_of_the_trend(method, tmp_path):
    settings, data = QUICK | {"method": method}, population(miscount=census(2016)).regroup(age_groups=5)
    with pytest.warns(Notice, match="break in 2016-2017.*out of the trend"):
        fit = bm.fit("adaptive", data, **settings)
    fit.save(tmp_path / "fit.nc")
    recounted = population(miscount=census(1900)).regroup(age_groups=5)
    ours, right = (
        one.forecast(2040, noise=False).central_rates(2040).sel(age=[70, 90]).mean("draw")
        for one in (bm.load(tmp_path / "fit.nc"), bm.fit("adaptive", recounted, **settings))
    )
    np.testing.assert_allclose(ours, right, rtol=0.03)
    write_fit(fit, tmp_path / "fit.html")
    assert "Breaks in the exposures" in (tmp_path / "fit.html").read_text()


def test_another_model_is_told_that_it_misreads_a_break():
    with pytest.warns(Notice, match="lc reads this as a change in mortality"):
        bm.fit("lc", population(miscount=census(2016)), method="point")
