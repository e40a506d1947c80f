"""Excess deaths, against a planted excess and the usual baselines worked by hand."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.errors import DataError

AGES, YEARS = np.arange(40, 100, 5), np.arange(2000, 2022)
EXPOSURE = np.full((2, len(AGES), len(YEARS)), 1e5) * 1.01 ** (YEARS - 2000)
CALM = (
    EXPOSURE * np.exp(-10 + 0.09 * AGES[:, None] - 0.02 * (YEARS - 2000)) * np.array([1, 1.5])[:, None, None]
)
PLANTED = CALM * 0.3 * ((AGES >= 75)[:, None] & (YEARS == 2020))
DEATHS = np.random.default_rng(0).poisson(CALM + PLANTED)
DATA = bm.MortalityData.from_arrays(
    DEATHS, EXPOSURE, ages=AGES, years=YEARS, region="A", sex=["female", "male"]
)


@pytest.fixture(scope="module")
def found():
    return bm.excess(DATA, 2019, method="laplace", draws=1000, seed=1, progress=False)


def test_a_planted_excess_is_found_in_its_year_and_at_its_ages(found):
    totals = found.totals().set_index(["sex", "ages", "year"])
    for key, true in {("all", "2020"): PLANTED.sum(), ("all", "2021"): 0, ("45-64", "all"): 0}.items():
        row = totals.loc["total", *key]
        assert row.lower < true < row.upper
        assert (row.lower > 0) == (true > 0)
    oldest = totals.loc["male", "85-99", "2020"]
    assert 20 < oldest.percent_lower < 30 < oldest.percent_upper < 40
    assert totals.excess["total", "all", "all"] == pytest.approx(found.by_year().excess.sum())


def test_intervals_are_summed_path_by_path_and_hold_the_counting_noise(found):
    whole, parts = found.totals().iloc[0], found.by_year()
    sums = found.simulated.sum(("population", "age", "year"))
    assert [whole.upper, whole.lower] == pytest.approx(DEATHS[..., -2:].sum() - np.percentile(sums, [5, 95]))
    assert whole.upper - whole.lower < (parts.upper - parts.lower).sum()
    youngest = found.simulated[:, 0, 0, 0]
    assert youngest.var() > youngest.mean()


def test_the_loss_of_life_expectancy_is_that_of_the_true_rates(found):
    lives = [
        bm.surfaces.ArraySurface(
            bm.MortalityData.from_arrays(own[0], EXPOSURE[0], ages=AGES, years=YEARS, sex="female")
        )
        .life_expectancy(40, years=2020)
        .item()
        for own in (CALM, CALM + PLANTED)
    ]
    row = found.life_expectancy().query("sex == 'female' and year == 2020").iloc[0]
    assert row.loss == pytest.approx(lives[0] - lives[1], abs=0.15)


def test_the_usual_baselines_are_of_the_last_five_years_deaths(found):
    past = DEATHS.sum(axis=(0, 1))[15:20]
    mean, trend = found.usual_baselines().values()
    np.testing.assert_allclose(mean, past.mean())
    np.testing.assert_allclose(trend, past.mean() + np.array([3, 4]) * (past @ [-2, -1, 0, 1, 2]) / 10)


@pytest.mark.parametrize("last", [1999, 2021])
def test_a_baseline_needs_data_on_both_sides(last):
    with pytest.raises(DataError, match="baseline cannot end"):
        bm.excess(DATA, last)


def test_the_command_leaves_out_masked_cells_and_shows_other_baselines(tmp_path):
    frame = DATA.to_frame().query("not (year == 2021 and sex == 'male')")
    frame.to_csv(tmp_path / "data.csv", index=False)
    job = [
        "excess",
        str(tmp_path / "data.csv"),
        "--baseline-to",
        "2019",
        "--method",
        "laplace",
        "--seed",
        "1",
    ]
    assert main([*job, "--out", str(tmp_path)]) == 0
    table, baselines = (pd.read_csv(tmp_path / name) for name in ("excess.csv", "baselines.csv"))
    assert list(table)[:8] == ["region", "sex", "year", "observed", "expected", "excess", "lower", "upper"]
    assert (len(table), table.observed.sum()) == (3, frame.query("year > 2019").deaths.sum())
    assert baselines.baseline.str[:4].tolist() == ["join", "join", "lc, ", "mean", "line"]
    assert ((baselines.lower < PLANTED.sum()) & (PLANTED.sum() < baselines.upper))[:2].all()
    assert baselines.excess[2] == pytest.approx(PLANTED.sum(), rel=0.05)  # the data follow Lee-Carter
    assert "Some cells have no data in 2021" in (tmp_path / "report.html").read_text()
