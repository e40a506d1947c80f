"""Shocks that are found, and shocks that fade."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.design.design import Design
from bayesmort.models import Model, Shock, adaptive
from bayesmort.models.frame import Future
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
