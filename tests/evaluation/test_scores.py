import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.evaluation import scores
from bayesmort.evaluation.scoring import score_forecast, truncated_expectancy
from bayesmort.lifetable import ArraySurface

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[None]
OUTCOMES = np.array([-2.0, 0.0, 0.7])


def test_scores_of_a_normal_forecast_match_their_closed_forms():
    y = OUTCOMES
    crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert scores.crps(NORMAL, y) == pytest.approx(crps, abs=1e-4)
    assert scores.log_score(NORMAL, y) == pytest.approx(-stats.norm.logpdf(y), abs=0.05)
    z = stats.norm.ppf(0.95)
    assert scores.interval_score(NORMAL, y, 90) == pytest.approx(
        [2 * z + 20 * (2 - z), 2 * z, 2 * z], abs=0.01
    )
    np.testing.assert_array_equal(scores.covered(NORMAL, np.append(y, np.nan), 90), [0, 1, 1, np.nan])


def test_few_draws_bias_neither_coverage_nor_crps():
    rng = np.random.default_rng(0)
    ordered, outcomes = np.sort(rng.normal(size=(40_000, 39))), rng.normal(size=40_000)
    assert scores.covered(ordered, outcomes, 90).mean() == pytest.approx(0.9, abs=0.005)
    assert scores.crps(ordered, outcomes).mean() == pytest.approx(np.pi**-0.5, abs=0.007)


def test_stacking_recovers_a_mixture():
    rng = np.random.default_rng(0)
    outcomes = rng.normal(np.where(rng.random(20_000) < 0.3, -2, 2))
    weights = scores.stacking_weights(stats.norm.logpdf(outcomes[:, None], [-2, 2, 12]))
    assert weights == pytest.approx([0.3, 0.7, 0], abs=0.01)


def test_truncated_expectancy_follows_the_cohort():
    ages, rates = np.arange(55, 75), np.ones((20, 12))
    rates[5 + np.arange(10), np.arange(10)] = 0.02
    assert truncated_expectancy(rates, ages, 60) == pytest.approx((1 - np.exp(-0.2)) / 0.02, rel=1e-4)
    assert np.isnan(truncated_expectancy(rates, ages, 70))
    assert np.isnan(truncated_expectancy(rates[:, :9], ages, 60))


class Counted(ArraySurface):
    """Ready-made rates, with Poisson deaths."""

    def deaths(self, exposure, seed):
        rates = self.central_rates(exposure.year.values)
        return rates.copy(data=seed.poisson(rates.values * exposure.values))


def test_periods_of_five_years_are_scored_by_the_years_ahead():
    ages, years = np.arange(60, 85), np.arange(1990, 2020, 5)
    m = np.exp(0.1 * (ages[:, None] - 105.0) - 0.02 * (years - 1990))
    data = bm.MortalityData.from_arrays(1e5 * m, np.full(m.shape, 1e5), ages=ages, years=years, year_step=5)
    forecast = Counted(data.select(years=(1990, 2009)), data.central_rates().expand_dims(draw=200))
    totals, _ = score_forecast(forecast, forecast, data.select(years=(2010, 2019)), [(60, 84)])
    found = totals.set_index(["measure", "horizon"]).total
    assert found["coverage50_e65"].to_dict() == {5: 1, 10: 1}
    assert found["ape_truncated_e60"].to_dict() == {10: pytest.approx(0)}
    # The closure treats draws and outcome alike, so only the noise of counting is left.
    assert found["crps_e65"].max() < 0.02
