import numpy as np
import pytest

from bayesmort.studies.gender_gap import simulate_cir
from bayesmort.studies.gender_gap.posterior import carry_uncertainty, sample_coordinates, to_natural

AGES = np.arange(60, 68)
TRUTH = np.array([np.full(8, 0.8), np.linspace(1.1, 0.95, 8), np.geomspace(0.3, 0.03, 8)])
SETTINGS = {"seed": 1, "draws": 600, "chains": 4, "cores": 1}


@pytest.fixture(scope="module")
def errors():
    series = simulate_cir(TRUTH[1], *TRUTH, 60, seed=3)
    series[2, [0, 7, 8]] = np.nan
    return series


@pytest.fixture(scope="module")
def independent(errors):
    return sample_coordinates(errors, AGES, False, SETTINGS)[0]


def test_both_posteriors_recover_the_parameters_and_pooling_narrows_them(errors, independent):
    pooled, diagnostics = sample_coordinates(errors, AGES, True, SETTINGS)
    assert diagnostics.max_rhat < 1.05
    for draws in (pooled, independent):
        logs = np.log(to_natural(draws))
        assert np.abs((logs.mean(axis=1) - np.log(TRUTH)) / logs.std(axis=1)).max() < 3.5
    assert pooled[:, 2].std(axis=0).mean() < 0.8 * independent[:, 2].std(axis=0).mean()


@pytest.fixture(scope="module")
def distance_left(errors, independent):
    """By coordinate, the share of the way to a new run on changed errors that carrying does not go."""
    spread = np.nanstd(errors, axis=1, keepdims=True)
    changed = errors * np.exp(spread * (0.25 + np.linspace(-0.7, 0.7, errors.shape[1])))
    rerun = sample_coordinates(changed, AGES, False, SETTINGS)[0]
    carried = carry_uncertainty(independent, errors, np.broadcast_to(changed, (400, *changed.shape)))

    def distance(draws):
        return np.sqrt((((draws.mean(axis=0) - rerun.mean(axis=0)) / rerun.std(axis=0)) ** 2).mean(axis=1))

    return distance(carried) / distance(independent)


@pytest.mark.parametrize("coordinate", [0, 1, 2])
def test_carried_draws_follow_a_new_run_on_the_changed_errors(distance_left, coordinate):
    assert distance_left[coordinate] < 0.5


def test_certain_errors_leave_the_draws_alone(errors, independent):
    same = np.broadcast_to(errors, (len(independent), *errors.shape))
    np.testing.assert_allclose(carry_uncertainty(independent, errors, same), independent, atol=1e-6)
