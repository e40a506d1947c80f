from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesmort.inference.diagnostics import diagnose, rhat_and_ess


def dataset(**variables):
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in variables.items()})


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.5, 0.95])
@pytest.mark.parametrize("decimals", [0, 12])
def test_rhat_and_ess_match_arviz(correlation, decimals):
    noise = np.random.default_rng(0).standard_t(4, size=(4, 600)) * [[1], [1], [1], [1.5]]
    draws = lfilter([1], [1, -correlation], noise).round(decimals)
    rhat, ess, tail = rhat_and_ess(draws[None])
    assert rhat[0] == pytest.approx(float(az.rhat(dataset(x=draws))["x"]), rel=1e-6)
    assert ess[0] == pytest.approx(float(az.ess(dataset(x=draws), method="bulk")["x"]), rel=1e-3)
    quantiles = [az.ess(dataset(x=draws), method="quantile", prob=level)["x"] for level in (0.05, 0.95)]
    assert tail[0] == pytest.approx(float(min(quantiles)), rel=1e-3)


def test_the_verdict_names_the_worst_variable_and_skips_constants():
    good = np.random.default_rng(0).normal(size=(4, 500))
    healthy = dataset(good=good, fixed=np.ones((4, 500)))
    assert diagnose(healthy, 0).converged and not diagnose(healthy, 0).advice
    assert not diagnose(healthy, 3).converged and "3 transitions diverged" in diagnose(healthy, 3).advice
    apart = diagnose(dataset(good=good, apart=good + np.arange(4)[:, None]), 0)
    assert not apart.converged and apart.worst == "apart" and "apart" in apart.advice


@pytest.mark.parametrize("value", [np.nan, 1.0])
def test_undefined_or_motionless_chains_have_not_converged(value):
    assert not diagnose(dataset(x=np.full((4, 500), value)), 0).converged


def test_a_sticky_tail_fails_though_the_bulk_mixes():
    draws = np.random.default_rng(0).normal(size=(4, 2000))
    for first in (300, 1300):  # every chain has two long stays in the lower tail
        draws[:, first : first + 50] -= 8
    check = diagnose(dataset(x=draws), 0)
    assert check.min_ess_bulk > 400 > check.min_ess_tail
    assert not check.converged and "tail" in check.advice
    assert replace(check, min_ess_tail=None).converged


def test_advice_offers_smaller_steps_and_never_a_fixed_length():
    check = replace(diagnose(dataset(x=np.random.default_rng(0).normal(size=(4, 50))), 2), target_accept=0.9)
    assert "target_accept=0.98 " in check.advice and "draws" not in check.advice
    assert "Leave draws and tune unset" in replace(check, fixed_length=True).advice
