import pytest

from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.runs import first_run

FIRST = first_run(200, None, None, None)


def failed(ess=2000, divergences=0):
    return Diagnostics(1.02, ess, divergences, "x")


def test_a_slow_run_is_followed_by_one_long_enough_for_its_mixing():
    run = FIRST.after(failed(ess=150), 200)
    assert run.draws * run.thin * 150 / FIRST.draws > 800
    assert run.draws == 2000


def test_divergences_shrink_the_step_more_than_slow_mixing_does():
    slow, divergent = FIRST.after(failed(), 200), FIRST.after(failed(divergences=3), 200)
    assert FIRST.target_accept < slow.target_accept < divergent.target_accept < 1


@pytest.mark.parametrize(("size", "most"), [(200, 12_000), (5000, 4000), (100_000, 2000)])
def test_a_hopeless_run_does_not_exhaust_time_or_memory(size, most):
    run = FIRST.after(failed(ess=0), size)
    assert run.draws * run.thin == most


def test_a_chosen_target_accept_is_kept_and_only_divergences_raise_it():
    chosen = first_run(200, None, None, 0.9)
    assert chosen.target_accept == chosen.after(failed(), 200).target_accept == 0.9
    assert chosen.after(failed(divergences=1), 200).target_accept == pytest.approx(0.98)


def test_only_a_sound_run_that_is_nearly_long_enough_is_extended():
    assert FIRST.extension(failed()).draws == 1000
    assert FIRST.extension(failed(divergences=1)) is None
    assert FIRST.extension(failed(ess=100)) is None
    assert FIRST.after(failed(), 200).extension(failed()) is None


def test_a_normal_posterior_takes_split_steps_until_it_mixes_badly_or_the_step_is_chosen():
    split = first_run(1000, None, None, None, normal=True)
    assert split.normal and split.extension(failed()).normal
    for fallen_back in (split.extension(failed(ess=350)), split.after(failed(ess=100), 1000)):
        assert not fallen_back.normal
        assert fallen_back.tune >= FIRST.tune
    assert not first_run(1000, None, None, 0.95, normal=True).normal


def test_split_steps_that_only_diverged_are_shortened_once_before_nuts_takes_over():
    split = first_run(1000, None, None, None, normal=True)
    careful = split.after(failed(divergences=1), 1000)
    assert careful.normal and careful.draws == split.draws
    assert careful.target_accept > split.target_accept
    for run in (careful.after(failed(divergences=1), 1000), split.after(failed(100, 1), 1000)):
        assert not run.normal
        assert run.target_accept == pytest.approx(0.95)
