import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesmort as bm
from bayesmort.lifetable import ArraySurface, life_table, summarise, tables

AGES, YEARS = np.arange(121), np.arange(2000, 2020)
LOGISTIC = expit(0.11 * (AGES + 0.5 - 102))


def rates_data(ages, m=LOGISTIC, open_age=False, **names):
    rates = np.broadcast_to(m[ages, None], (len(ages), len(YEARS)))
    return bm.MortalityData.from_rates(m=rates, ages=ages, years=YEARS, open_age=open_age, **names)


def repeated(data, draws=400, seed=0):
    """Draws that differ only by the closure's error."""
    return ArraySurface(data, data.central_rates().expand_dims(draw=draws), seed)


@pytest.fixture(scope="module")
def cases(shared_data):
    return shared_data.parent / "cases" / "results"


def test_french_women_cut_at_84_agree_with_all_ages(shared_data):
    data = bm.read(shared_data / "hmd", region="FRATNP", sex="female", ages=(60, 84), years=(1990, 2019))
    e65 = summarise(bm.fit("lc", data, method="point").forecast(2020).life_expectancy(65, years=[2019]))
    assert e65["median"].item() == pytest.approx(23.41, abs=0.3)
    assert 0.15 < (e65.upper - e65.lower).item() < 0.5


@pytest.mark.parametrize(("end", "is_open"), [(80, False), (85, False), (90, False), (80, True), (85, True)])
def test_countries_that_were_not_learned_from(shared_data, end, is_open):
    full = bm.read(shared_data / "hmd", region=["DEUTNP", "GRC"], sex=["female", "male"], years=(2000, 2019))
    deaths, exposure = (
        np.add.reduceat(x.values, range(end + 1), axis=1) for x in (full.deaths, full.exposure)
    )
    names = {name: list(full.observed[name].values) for name in ("region", "sex")}
    data = bm.MortalityData.from_arrays(
        deaths, exposure, ages=range(end + 1), years=full.years, open_age=True, **names
    )
    data = data if is_open else data.select(ages=(0, end - 1))
    miss = ArraySurface(data).life_expectancy(65) - ArraySurface(full).life_expectancy(65)
    assert miss.count() > 70
    assert abs(miss).to_series().quantile(0.95) < (0.3 if end > 80 else 0.5)


@pytest.mark.parametrize(
    ("file", "options", "likelihood"),
    [
        ("02-q-open-age.csv", {}, "gaussian"),
        ("02-reference-counts.csv", {}, "poisson"),
        ("05-unlabelled-open.csv", {"open_age": True}, "poisson"),
        ("07-open80.csv", {}, "poisson"),
    ],
)
def test_swedish_men_have_one_life_expectancy_however_their_table_ends(cases, file, options, likelihood):
    data = bm.read(cases / file, sex="male", **options)
    fit = bm.fit(bm.models.lee_carter(likelihood=likelihood), data, method="point", seed=1)
    forecast = fit.forecast(2030, paths=200)
    e0 = forecast.life_expectancy(years=[2019])
    assert e0.median() == pytest.approx(81.4, abs=0.25)
    assert 0.02 < e0.std() < 0.2
    assert forecast.annuity(65, years=[2020]).median() == pytest.approx(17.1, abs=0.5)


@pytest.mark.parametrize(
    ("closure", "expected"), [(None, 19.52), ("kannisto", 19.52), ("kannisto-only", 20.18)]
)
def test_an_open_group_is_heeded_unless_it_is_set_aside(cases, closure, expected):
    observed = ArraySurface(bm.read(cases / "02-reference-counts.csv", sex="male"))
    assert observed.life_expectancy(65, years=[2019], closure=closure).item() == pytest.approx(
        expected, abs=0.1
    )


def test_a_constant_force_lives_one_over_the_open_rate():
    e80 = ArraySurface(rates_data(AGES[:81], open_age=True)).life_expectancy(80, closure="constant-force")
    np.testing.assert_allclose(e80, 1 / LOGISTIC[80])


def test_grouped_q_comes_back_as_it_went_in(cases):
    given = pd.read_csv(cases / "09-q-groups.csv").query("year == 2019").qx.values[:-1]
    table = ArraySurface(bm.read(cases / "09-q-groups.csv", sex="male")).life_table([2019])
    np.testing.assert_allclose(table.qx.values.ravel()[: len(given)], given)


def test_a_tiny_population_has_a_life_expectancy_in_every_year(cases):
    e0 = ArraySurface(bm.read(cases / "03-tiny.csv", sex="male")).life_expectancy()
    assert ((e0 > 70) & (e0 < 85)).all()


def test_kannisto_recovers_logistic_old_ages():
    closed = ArraySurface(rates_data(AGES[55:90])).life_expectancy(65, closure="kannisto")
    np.testing.assert_allclose(closed, life_table(LOGISTIC, AGES).ex[65])


@pytest.mark.parametrize("end", range(75, 111, 3))
@pytest.mark.parametrize("width", [1, 5])
def test_every_closing_age_gives_rising_rates_and_about_the_full_value(end, width):
    full, starts = life_table(LOGISTIC, AGES), np.arange(end - 25, end + 1, width)
    m = np.zeros(len(AGES))
    m[starts] = np.add.reduceat(full.dx, starts) / np.add.reduceat(full.Lx, starts)
    for data in (rates_data(starts[:-1], m), rates_data(starts, m, open_age=True)):
        table = ArraySurface(data).life_table([2010]).isel(draw=0, population=0, year=0)
        assert table.ex[0] == pytest.approx(full.ex[starts[0]], rel=0.03)
        assert (table.mx.sel(age=slice(end, None)).diff("age") > 0).all()


def test_the_error_persists_and_does_not_depend_on_the_years_or_the_chunks(monkeypatch):
    data = rates_data(AGES[50:85])
    e65 = repeated(data).life_expectancy(65)
    assert e65.std("draw").min() > 0.03
    np.testing.assert_allclose(e65.sel(year=2000), e65.sel(year=2019))
    monkeypatch.setattr(tables, "BLOCK_VALUES", 3000)
    monkeypatch.setattr(tables, "CHUNK_VALUES", 1000)
    np.testing.assert_allclose(repeated(data).life_expectancy(65, years=[2007]), e65.sel(year=[2007]))
    central = ArraySurface(data).life_expectancy(65)
    np.testing.assert_allclose(repeated(data).life_expectancy(65, closure="learned-central")[:1], central)
    np.testing.assert_allclose(e65.median("draw"), central[0], atol=1e-5)


def test_the_error_is_independent_between_data_sets_and_seeds():
    data = rates_data(AGES[50:85])
    other = rates_data(AGES[50:85], LOGISTIC * 1.01)
    surfaces = [repeated(data, 2000), repeated(data, 2000, seed=1), repeated(other, 2000)]
    draws = [surface.life_expectancy(65, years=[2000]).values.ravel() for surface in surfaces]
    assert np.abs(np.corrcoef(draws)[0, 1:]).max() < 0.15


def test_the_error_grows_beyond_the_years_that_it_was_learned_from():
    data = rates_data(AGES[50:85])
    rates = data.central_rates().isel(year=[0, 0]).assign_coords(year=[2010, 2045]).expand_dims(draw=200)
    spread = ArraySurface(data, rates).life_expectancy(65).std("draw").values.ravel()
    assert spread[1] / spread[0] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("absent", "message"), [(AGES[90:100], "from 90"), (AGES[70:72], "age 70, 71"), (AGES[:60], "below 60")]
)
def test_rates_that_no_data_informs_are_announced_and_not_used(absent, message):
    complete = rates_data(AGES[:100])
    informed = ~np.isin(complete.ages, absent)[:, None]
    invented = complete.central_rates().where(informed, 1e-3).expand_dims("draw")
    surface = ArraySurface(complete.with_mask(informed), invented)
    with pytest.warns(bm.Notice, match=message):
        e65 = surface.life_expectancy(65)
    np.testing.assert_allclose(e65, life_table(LOGISTIC, AGES).ex[65], atol=0.05)
    surface.informed_ages = lambda population: np.ones(100, bool)
    assert surface.life_expectancy(0).equals(ArraySurface(complete, invented).life_expectancy(0))


def test_a_year_that_lacks_old_ages_is_closed_from_them():
    data = rates_data(AGES[:106], open_age=True)
    patchy = ArraySurface(data.with_mask((data.ages[:, None] < 92) | (YEARS != 2005)))
    with pytest.warns(bm.Notice, match="lacks an old age"):
        e0 = patchy.life_expectancy()
    assert e0.sel(year=2005) == pytest.approx(
        ArraySurface(rates_data(AGES[:92])).life_expectancy()[0, 0, 0].item(), abs=1e-3
    )
    assert e0.sel(year=2006) == pytest.approx(ArraySurface(data).life_expectancy()[0, 0, 0].item())


def test_what_needs_no_closure_is_given_without_one():
    young, full = ArraySurface(rates_data(AGES[:60])), ArraySurface(rates_data(AGES[:100]))
    for call in (
        lambda s: s.indicator("infant_mortality"),
        lambda s: s.truncated_life_expectancy(50, years=[2000]),
        lambda s: s.annuity(50, years=[2000], term=11),
        lambda s: s.annuity(50, years=[2000], term=10, due=False, kind="period"),
        lambda s: s.life_table([2000]).lx.sel(age=60),
    ):
        np.testing.assert_allclose(call(young), call(full))
    with pytest.warns(bm.Notice, match="too young"):
        assert set(young.indicators().indicator) == {"infant_mortality"}
    for call in (lambda: young.life_expectancy(), lambda: young.annuity(50, years=[2000], term=12)):
        with pytest.raises(bm.DataError, match="too young"):
            call()


def test_the_note_says_how_tables_are_closed():
    cut = rates_data(AGES[:85])
    assert (
        "from age 85" in repeated(cut).closure_note() and "include its error" in repeated(cut).closure_note()
    )
    assert "left out" in ArraySurface(cut).closure_note()
    assert "Kannisto" in repeated(cut).closure_note("kannisto")
    assert "100+" in ArraySurface(rates_data(AGES[:101], open_age=True)).closure_note()
