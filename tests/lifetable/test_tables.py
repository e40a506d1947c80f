import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import savgol_filter

import bayesmort as bm
from bayesmort.lifetable import (
    ArraySurface,
    indicators,
    life_table,
    m_to_q,
    notional_capital,
    q_to_m,
    summarise,
)
from bayesmort.lifetable.conversion import RULES

AGES, YEARS = np.arange(101), np.arange(2000, 2130)


def surface(m, ages=AGES, open_age=True):
    """Both sexes with the rates m (age, year)."""
    rates = np.broadcast_to(m, (2, len(ages), len(YEARS)))
    names = {"region": ["A", "A"], "sex": ["female", "male"]}
    return ArraySurface(
        bm.MortalityData.from_rates(m=rates, ages=ages, years=YEARS, open_age=open_age, **names)
    )


@pytest.mark.parametrize(("file", "sex"), [("SVN.mltper_1x1.txt", "male"), ("SVN.fltper_1x1.txt", "female")])
def test_hmd_life_tables_follow_from_their_rates(shared_data, file, sex):
    published = pd.read_csv(shared_data / "layouts" / file, sep=r"\s+", skiprows=2)
    table = life_table(published.mx.values.reshape(-1, 111), np.arange(111), sex=sex)
    np.testing.assert_allclose(table.ex.ravel(), published.ex, atol=0.01)


@pytest.mark.parametrize(("sex", "expected"), [("female", [22.76, 28.09]), ("male", [19.33, 24.69])])
def test_nocito_projections(shared_data, sex, expected):
    data = bm.read(shared_data / "hmd", region="ITA", sex=sex, ages=(0, 105), years=(1980, 2012))
    forecast = bm.fit(bm.models.lee_carter(likelihood="gaussian"), data, method="point").forecast(
        2060, noise=False
    )
    e65 = forecast.life_expectancy(65, years=[2016, 2060], rule="reed-merrell")
    np.testing.assert_allclose(e65.values.ravel(), expected, atol=0.02)


def test_constant_force():
    table = life_table(np.full(101, 0.05), AGES, rule="constant-force")
    np.testing.assert_allclose(table.ex, 20)
    assert indicators.gini(table) == pytest.approx(0.5, abs=1e-3)
    assert indicators.interquartile_range(table) == pytest.approx(np.log(3) / 0.05, abs=0.02)
    assert indicators.infant_mortality(table) == pytest.approx(1 - np.exp(-0.05))


def test_de_moivre():
    table = life_table(1 / (99.5 - AGES[:100]), AGES[:100], infant="half")
    np.testing.assert_allclose(table.ex, (100 - AGES[:100]) / 2)
    assert indicators.gini(table) == pytest.approx(1 / 3, abs=1e-3)
    assert indicators.interquartile_range(table) == pytest.approx(50)
    x = np.arange(1, 100) / 100
    assert indicators.gini_debon(table) == pytest.approx((x - x**2).sum() / x.sum())


def test_gompertz_mode_ignores_the_infant_peak():
    m = 0.1 * np.exp(0.1 * (AGES + 0.5 - 84.3))
    m[0] = 0.2
    assert indicators.modal_age(life_table(m, AGES, rule="constant-force")) == pytest.approx(84.3, abs=0.03)


def test_grouped_ages_agree_with_single_ones():
    m = 2e-4 + 0.1 * np.exp(0.1 * (AGES + 0.5 - 85))
    single, starts = life_table(m, AGES), np.r_[0, 1, 5:101:5]
    grouped = np.add.reduceat(single.dx, starts) / np.add.reduceat(single.Lx, starts)
    assert life_table(grouped, starts).ex[0] == pytest.approx(single.ex[0], abs=0.02)


def test_cohort_values_follow_the_diagonal():
    m = np.where(YEARS < 2010, 0.1, 0.2) * np.ones((101, 1))
    lived = surface(m).life_expectancy(20, "cohort", [2000], rule="constant-force")
    np.testing.assert_allclose(lived, 10 * (1 - np.exp(-1)) + 5 * np.exp(-1))
    truncated = surface(m).truncated_life_expectancy(20, years=[2000], rule="constant-force")
    np.testing.assert_allclose(truncated, 10 * (1 - np.exp(-1)))


def test_a_short_horizon_is_extended_or_refused(point_fit):
    short, long = (
        point_fit.forecast(to, paths=20).life_expectancy(65, "cohort", [2013]) for to in (2013, 2100)
    )
    np.testing.assert_allclose(short, long)
    with pytest.raises(bm.DataError, match="forecast first"):
        point_fit.life_expectancy(65, "cohort", [2012])


def test_unsupported_indicators_are_left_out_with_a_notice():
    m = 0.1 * np.exp(0.1 * (AGES - 85.0))[:, None]
    with pytest.warns(bm.Notice, match="Left out: life expectancy at birth"):
        assert set(surface(m[55:90], AGES[55:90], False).indicators().indicator) == {"e65", "modal_age"}
    with pytest.warns(bm.Notice, match="too young"):
        assert surface(m[50:70], AGES[50:70], False).indicators().empty
    with pytest.raises(bm.DataError, match="open age 65"):
        surface(m[:66], AGES[:66]).life_expectancy(65)


@pytest.mark.parametrize("kind", ["period", "cohort"])
def test_annuities_are_geometric_sums(kind):
    lives, p, v = surface(q_to_m(0.3, "ax")), 0.7, 1 / 1.03
    whole = 1 / (1 - p * v)
    cases = [
        ({}, whole),
        ({"due": False}, whole - 1),
        ({"deferral": 5, "term": 3}, ((p * v) ** 5 - (p * v) ** 8) * whole),
        ({"due": False, "term": 2}, p * v + (p * v) ** 2),
        ({"reversion": 0.6, "spouse_age": 60}, 1.6 * whole - 0.6 / (1 - p * p * v)),
    ]
    for terms, expected in cases:
        np.testing.assert_allclose(lives.annuity(65, 0.03, [2000], kind=kind, **terms), expected, rtol=1e-6)
    curve = lives.annuity(65, [0.01, 0.05], [2000], kind=kind, term=3)
    np.testing.assert_allclose(curve, 1 + p / 1.01 + p**2 / 1.05**2)
    np.testing.assert_allclose(
        lives.pension([1, 1], 0.1, 65, 0.03, years=[2000]), 2.1 / (whole - 1), rtol=1e-6
    )


def test_contributions_grow_in_the_years_after_them():
    assert notional_capital([100, 200, 300], [0.1, 0.2]) == pytest.approx(132 + 240 + 300)


def test_contrasts_use_the_joint_draws():
    forecast = bm.fit("p-one", bm.read("sample", ages=(50, 99)), method="point").forecast(2030, paths=200)
    gap = forecast.contrast("DNK female", "DNK male", "e65", years=[2030])
    assert gap.mean() > 2
    assert gap.std() < forecast.life_expectancy(65, years=[2030]).std("draw").min() / 2


def test_summaries_are_numpy_quantiles(point_fit):
    draws = point_fit.forecast(2015, paths=101).life_expectancy(65)
    np.testing.assert_allclose(summarise(draws, 83).upper, draws.quantile(0.915, "draw"))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-4, 0.8), min_size=3, max_size=40), st.sampled_from(RULES))
def test_properties_of_any_table(rates, rule):
    m = np.array(rates)
    table, worse = (life_table(values, np.arange(len(m)), rule=rule) for values in (m, 1.2 * m))
    np.testing.assert_allclose(q_to_m(m_to_q(m, rule), rule), m)
    assert table.dx.sum() == pytest.approx(1)
    assert worse.ex[0] < table.ex[0]
    assert 0 < indicators.gini(table) < 1


def test_the_mode_is_smoothed_by_a_savitzky_golay_filter():
    np.testing.assert_allclose(indicators._smoother(40), savgol_filter(np.eye(40), 15, 5), atol=1e-8)


def test_the_lorenz_curve_needs_ages_from_birth():
    de_moivre = surface(1 / (99.5 - AGES[:100, None]), AGES[:100])
    curve = de_moivre.lorenz_curve(2000, infant="half").isel(draw=0, population=0, year=0)
    np.testing.assert_allclose(curve.years_lived[:75], curve.deaths[:75] ** 2, rtol=0.01)
    with pytest.raises(bm.DataError, match="ages from 0"):
        surface(0.05, AGES[50:]).lorenz_curve(2000)


GOMPERTZ = 0.1 * np.exp(0.1 * (AGES + 0.5 - 85))[:, None]


@pytest.mark.parametrize("kind", ["period", "cohort"])
@pytest.mark.parametrize("frequency", [4, 12])
def test_instalments_follow_woolhouse(kind, frequency):
    lives = surface(GOMPERTZ)
    yearly = lives.annuity(65, 0.03, [2000], kind=kind)
    force, k = 0.1 * np.exp(0.1 * (65 - 85)), frequency
    woolhouse = yearly - (k - 1) / (2 * k) - (k**2 - 1) / (12 * k**2) * (force + np.log(1.03))
    due = lives.annuity(65, 0.03, [2000], kind=kind, frequency=k)
    np.testing.assert_allclose(due, woolhouse, atol=0.002)
    in_arrears = lives.annuity(65, 0.03, [2000], kind=kind, frequency=k, due=False)
    np.testing.assert_allclose(in_arrears, due - 1 / k)
    parts = [
        lives.annuity(65, 0.03, [2000], kind=kind, frequency=k, **{n: 2.25}) for n in ("term", "deferral")
    ]
    np.testing.assert_allclose(sum(parts), due)


@pytest.mark.parametrize("kind", ["period", "cohort"])
def test_fractional_ages_follow_de_moivre(kind):
    lives = surface(1 / (100.5 - AGES[:, None]))  # nobody reaches 101
    steps = np.arange(30)
    expected = ((101 - 65.3 - steps) / (101 - 65.3) / 1.02**steps).sum()
    np.testing.assert_allclose(lives.annuity(65.3, years=[2000], kind=kind, term=30), expected)


def test_annuities_are_continuous_in_age_while_mortality_falls():
    lives = surface(GOMPERTZ * 0.97 ** (YEARS - 2000))
    at = {age: lives.annuity(age, years=[2000], reversion=0.5) for age in (65, 65.5, 65.9999, 66)}
    assert (at[65] > at[65.5]).all() and (at[65.5] > at[66]).all()
    np.testing.assert_allclose(at[65.9999], at[66], atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"age": 130}, "outside the ages"),
        ({"age": float("nan")}, "outside the ages"),
        ({"frequency": 0}, "frequency"),
        ({"term": 2.5}, "whole number of payments"),
        ({"deferral": -1}, "deferral"),
        ({"closure": "gompertz"}, "Unknown closure"),
        ({"years": [2000.5]}, "whole calendar years"),
    ],
)
def test_bad_annuities_are_refused(terms, message):
    with pytest.raises(bm.BayesmortError, match=message):
        surface(GOMPERTZ).annuity(**{"age": 65, "years": [2000], **terms})


def test_a_fit_gives_the_cohorts_that_it_can_and_says_what_to_call(point_fit):
    with pytest.warns(bm.Notice, match="Cohorts after 2003 are left out"):
        lived = point_fit.truncated_life_expectancy(65)
    assert lived.equals(point_fit.truncated_life_expectancy(65, years=range(1974, 2004)))
    for call in (lambda: point_fit.annuity(65), lambda: point_fit.pension([1], 0, 65)):
        with pytest.raises(bm.DataError, match=r"fit\.forecast\(to=YEAR\)"):
            call()
    assert point_fit.annuity(65, kind="period").sizes["year"] == 39


def test_periods_of_five_years_act_as_five_equal_years():
    m = GOMPERTZ * 0.98 ** ((YEARS - 2000) // 5 * 5)
    data = bm.MortalityData.from_rates(
        m=m[:, ::5], ages=AGES, years=YEARS[::5], open_age=True, sex="female", year_step=5
    )
    periods, yearly = ArraySurface(data), surface(m)
    for call in (
        lambda s: s.life_expectancy(0, years=[2005, 2020]),
        lambda s: s.life_expectancy(65, "cohort", [2005, 2007]),
        lambda s: s.truncated_life_expectancy(65, 10, [2120]),
    ):
        np.testing.assert_allclose(call(periods)[:, 0], call(yearly)[:, 0])
    # Annuities interpolate between the periods' middles, and so find the steady fall behind the steps.
    steady = surface(GOMPERTZ * 0.98 ** (YEARS - 2002))
    found, right = (s.annuity(65.5, years=[2005, 2020], frequency=12)[:, 0] for s in (periods, steady))
    np.testing.assert_allclose(found, right, rtol=1e-5)
    assert periods.extended(2129) is periods
    with pytest.raises(bm.DataError, match="forecast first"):
        periods.truncated_life_expectancy(65, 11, [2120])


@pytest.mark.parametrize("ages", [AGES, np.r_[0, 1, 5:85:5, 85:101]])
def test_indicators_do_not_depend_on_the_order_in_memory(ages):
    m = np.exp(-9.5 + 0.09 * ages + np.random.default_rng(0).normal(0, 0.05, (3, 4, len(ages))))
    by_age = life_table(np.moveaxis(np.moveaxis(m, -1, 0).copy(), 0, -1), ages)
    for indicator in indicators.INDICATORS.values():
        singly = [[indicator(life_table(one, ages)) for one in row] for row in m]
        np.testing.assert_allclose(indicator(by_age), singly, rtol=1e-10, equal_nan=False)
