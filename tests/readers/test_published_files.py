"""Files as statistical offices publish them. Expected values were looked up in each file."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.errors import IncompleteDataError


@pytest.fixture
def files(shared_data):
    return shared_data.parent / "cases/files"


def cell(array, sex, age, year):
    return array.where(array["sex"] == sex, drop=True).sel(age=age, year=year).values[0]


@pytest.mark.parametrize(
    ("file", "options", "age", "year", "expected"),
    [
        ("ssa_period_male.csv", {}, 65, 2015, {"male": 0.015904}),
        ("ssa_period_male_first8cols.csv", {}, 65, 2015, {"male": 0.015904}),
        ("statistik_austria_life_tables.xlsx", {}, 65, 2022, {"male": 0.0141441, "female": 0.0071029}),
        ("statistik_austria_life_tables.xlsx", {}, 95, 2000, {"male": 0.320833, "female": 0.292387}),
        (
            "statistik_austria_life_tables.xlsx",
            {"sheet": "2022", "columns": {"q": "qx"}, "sex": "female"},
            65, 2022, {"female": 0.0071029},
        ),
        ("insee_t68.xlsx", {}, 65, 1977, {"male": 0.02861, "female": 0.01206}),
        ("Austria_Population_Observation_M.csv", {}, 0, 1947, {"male": 0.086051}),
    ],
)  # fmt: skip
def test_probabilities(files, file, options, age, year, expected):
    q = bm.read(files / file, **options).death_probabilities()
    assert {sex: cell(q, sex, age, year) for sex in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("names", "year", "deaths"),
    [
        (["USA.Deaths_lexis.txt", "USA.Exposures_1x1.txt"], 2015, 25978.80),
        (["iceland_deaths.csv.zip", "iceland_population.csv.zip"], 2015, 29),
        (["insee_projection.xlsx"], 2013, 5290),
    ],
)
def test_deaths_of_men_at_65(files, names, year, deaths):
    assert cell(bm.read([files / name for name in names]).deaths, "male", 65, year) == pytest.approx(deaths)


@pytest.mark.parametrize(
    ("file", "options", "place", "quantity", "value"),
    [
        ("destatis_12613-0003_deaths.csv", {}, ("male", 65, 2015), "deaths", 7405),
        ("destatis_12411-0005_population.csv", {}, ("total", 65, 2015), "december_population", 993544),
        ("scb_deaths_pxweb.xlsx", {}, ("female", 0, 2019), "deaths", 105),
        ("insee_projection.xlsx", {"sheet": "populationH"}, ("male", 65, 2013), "january_population", 384283),
        ("swiss_bfs.px", {"sex": "total"}, ("total", 1, 1861), "december_population", 59280),
    ],
)
def test_half_of_a_pair_says_what_it_holds(files, file, options, place, quantity, value):
    with pytest.raises(IncompleteDataError, match="are missing") as caught:
        bm.read(files / file, **options)
    found = caught.value.cells.set_index(["sex", "age", "year"]).loc[place]
    assert (found["quantity"], found["value"]) == (quantity, value)


def test_german_deaths_and_year_end_populations_agree_with_the_hmd(files, shared_data):
    data = bm.read(files / "destatis_12613-0003_deaths.csv", files / "destatis_12411-0005_population.csv")
    hmd = bm.read(shared_data / "hmd", region="DEUTNP", sex="total", years=(2015, 2015), open_at=85)
    ours = data.select(years=(2015, 2015))
    np.testing.assert_allclose(ours.deaths, hmd.deaths, rtol=0.002, atol=5)  # the HMD's counts are not whole
    # The HMD corrects for births that were uneven within the year, as in 1946 and 1947.
    even = ~np.isin(ours.ages, [68, 69])
    np.testing.assert_allclose(ours.exposure[:, even], hmd.exposure[:, even], rtol=0.03)


def test_populations_by_year_of_birth_become_those_of_the_hmd(files, shared_data):
    years = (2006, 2020)
    data = bm.read(files / "scb_deaths.csv", files / "scb_mean_population_by_year_of_birth.csv", years=years)
    ratio = (
        data.exposure.values
        / bm.read(shared_data / "hmd", region="SWE", years=years, open_at=100).exposure.values
    )
    # From about 90, the HMD rebuilds populations from deaths and leaves the register.
    assert abs(ratio[:, :90] - 1).max() < 0.035
    as_published = pd.read_csv(files / "scb_mean_population_by_year_of_birth.csv", skiprows=2)["2015"].sum()
    assert data.exposure.sel(year=2015).sum() == pytest.approx(as_published)
    assert abs(ratio[:, 0].mean() - 1) < 0.01


def test_deaths_by_age_reached_get_their_cohorts_exposure(files):
    data = bm.read(files / "insee_projection.xlsx", sheet=["nbre_decesH", "populationH"])
    assert cell(data.exposure, "male", 65, 2013) == (394074 + 388569) / 2
    assert any("half a year" in notice for notice in data.notices)


def test_a_width_that_is_not_given_opens_the_last_group(files):
    assert list(bm.read(files / "who_abridged_LT_inputs.csv").age_widths[-2:]) == [5, np.inf]


def test_classes_of_rates_are_kept_apart(files):
    rates = bm.read(files / "popmort.dta").central_rates()
    assert rates.sel(population="dep=1 male", age=77, year=2008) == pytest.approx(0.064339, rel=1e-4)


def test_a_closing_total_is_left_out(files):
    data = bm.read(files / "total_row.csv")
    assert data.deaths.sum() == 23834 and "Total" in data.notices[0]


def test_commutation_numbers_are_refused_as_rates_whatever_the_flags(files):
    with pytest.raises(bm.DataError, match="too high for people"):
        bm.read(files / "ssa_period_male.csv", columns={"m": "M(x)"}, rate_scale=1)


def test_the_uns_five_year_periods(shared_data):
    path = shared_data / "layouts/un_wpp2019_mxM_five_year_periods.txt.gz"
    data = bm.read(path, region=["World", "Europe"], years=(1950, 2019))
    assert (data.populations, data.shape, data.time.step) == (["World male", "Europe male"], (2, 22, 14), 5)
    assert cell(data.central_rates(), "male", 1, 2015) == 0.002766599
