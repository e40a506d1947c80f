"""Shocks that are found, that fade and that recur."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.design.design import Design
from bayesmort.errors import ModelError
from bayesmort.models import Model, Shock, adaptive
from bayesmort.models.frame import Future
from bayesmort.models.terms.recurrence import shock_record
from bayesmort.models.terms.unusual_years import find_shocks

AGES, YEARS = np.arange(10, 95), np.arange(1990, 2020)


def record(excess, lives=1e5, ages=slice(None), seed=0):
    rng = np.random.default_rng(seed)
    log_rate = -10 + 0.09 * AGES[:, None] + rng.normal(-0.015, 0.012, len(YEARS)).cumsum()
    log_rate[ages] += [excess.get(year, 0) for year in YEARS]
    exposure = np.full(log_rate.shape, lives)
    return bm.MortalityData.from_arrays(
        rng.poisson(lives * np.exp(log_rate)), exposure, ages=AGES, years=YEARS
    )


@pytest.mark.parametrize("excess", [{}, {2000: 0.2}, {2000: 0.3, 2001: 0.15}, {2018: 0.16, 2019: 0.1}])
def test_shocks_are_found_in_counts_and_in_rates(excess):
    data = record(excess)
    rates = bm.MortalityData.from_rates(data.central_rates().values[0], ages=AGES, years=YEARS)
    assert find_shocks(data) == find_shocks(rates) == tuple(excess)


def test_a_war_is_found_though_it_spares_the_old():
    assert find_shocks(record({2000: 1, 2001: 1}, ages=slice(8, 30))) == (2000, 2001)


def test_neither_a_lasting_rise_nor_a_small_books_noise_is_a_shock():
    assert find_shocks(record(dict.fromkeys(range(2005, 2020), 0.2))) == ()
    assert sum(len(find_shocks(record({}, lives=30.0, seed=seed))) for seed in range(20)) <= 1


def test_found_years_join_the_named_ones_and_are_announced():
    data = record({2000: 0.2})
    model = adaptive(shock_years=[1995]).for_data(data)
    assert model.shock_years == (1995, 2000)
    assert any("2000" in notice for notice in Design(model, data).notices)
    assert Model(shock_years=[1995]).for_data(data).shock_years == (1995,)


@pytest.mark.parametrize(("year", "first"), [(2019, 0.6), (2017, 0.15 * 0.6**2)])
def test_the_last_shock_fades_at_the_given_rate(year, first):
    data = record({})
    shocks = Design(Model(terms=[*Model().terms, Shock(years=[year], fade=0.6)]), data).components[-1]
    for seed, steps in ((None, 3), (1, 1)):
        future = Future(data.time.until(2019 + steps), steps, paths=9000, seed=seed, source="", shocks=False)
        left = shocks.project({}, future)["shock_calendar"][:, -1, len(YEARS) :].mean(axis=0)
        np.testing.assert_allclose(left, first * 0.6 ** np.arange(steps), rtol=0.02)


def test_populations_that_end_in_different_years_give_no_shock(shared_data):
    data = bm.read(shared_data / "hmd", region="ITA,LTU", sex="male", ages=(50, 89), years=(1980, 2024))
    assert not {2023, 2024} & set(find_shocks(data, (2020, 2021, 2022)))


def test_a_later_year_does_not_take_a_finding_back(shared_data):
    data = bm.read(shared_data / "hmd", region="LTU", sex="male", ages=(0, 99))
    found = [set(find_shocks(data.select(years=(end - 29, end)))) for end in range(1994, 1999)]
    assert found[0] == {1993, 1994}
    assert all(earlier <= later for earlier, later in pairwise(found))


def test_the_longer_a_leap_has_lasted_the_more_of_it_stays():
    shares = []
    for first in range(2019, 2012, -1):
        model = adaptive().for_data(record(dict.fromkeys(range(first, 2020), 0.3)))
        shares += [term.lasting for term in model.terms if isinstance(term, Shock)]
    np.testing.assert_allclose(shares, np.arange(7) / 7)


@pytest.mark.parametrize("first", [1990, 2014])
def test_shocks_recur_as_in_the_long_record_whatever_the_window(first):
    data = record({}).select(years=(first, 2019))
    shocks = Design(Model(shock_years=[2016, 2017, 2018]), data).components[-1]
    future = Future(data.time.until(2059), steps=40, paths=4000, seed=1, source="")
    paths = shocks.project({}, future)
    own = paths["shock_calendar"][..., -30:].any(axis=1).mean(axis=0)
    recorded = paths["future_shocks"][..., -30:].any(axis=1).mean(axis=0)
    weight = 300 / (300 + len(data.years))
    years_in_shock = sum(map(len, shock_record().shocks)) / shock_record().years
    np.testing.assert_allclose(own, 3 / (300 + len(data.years)), rtol=0.1)
    np.testing.assert_allclose(recorded, weight * years_in_shock, rtol=0.1)
    longer = shocks.project({}, replace(future, time=data.time.until(2070), steps=51))
    np.testing.assert_array_equal(longer["future_shocks"][..., : future.time.count], paths["future_shocks"])


def test_a_share_of_the_last_shock_can_stay_for_good():
    data = record({2019: 0.3}).select(ages=(60, 79))
    fit = bm.fit(Model(shock_years=[2019]), data, method="laplace", draws=200, seed=1, progress=False)
    plain, kept = (fit.forecast(2040, lasting_share=share) for share in (None, 0.5))
    assert float(np.log(kept.central_rates(2040) / plain.central_rates(2040)).mean()) == pytest.approx(
        0.15, abs=0.02
    )
    assert "50% stays for good" in kept.assumptions[-1]
    with pytest.raises(ModelError, match="from 0 to 1"):
        fit.forecast(2040, lasting_share=25)
    with pytest.raises(ModelError, match="no effect for one"):
        bm.fit("lc", data, method="point").forecast(2040, lasting_share=0.5)


@pytest.mark.parametrize("sex", ["female", "female,male"])
def test_a_slowdown_after_a_bad_winter_is_no_shock(shared_data, sex):
    data = bm.read(shared_data / "hmd", region="ITA", sex=sex, ages=(0, 100), years=(1970, 2019))
    assert set(find_shocks(data)) <= {2015}
