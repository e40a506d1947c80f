import numpy as np
import pytest
from scipy import stats

from bayesmort.evaluation import scores
from bayesmort.evaluation.scoring import truncated_expectancy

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
