"""Probabilities of age groups, and last groups that are open without saying so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.lifetable import life_table


@pytest.mark.parametrize("sex", ["female", "male", "total"])
@pytest.mark.parametrize("ages", [[0, 1, 2, 3], [0, 1, 5, 10, 20], [0, 5, 10], [80, 85, 90]])
def test_the_life_table_gives_the_probabilities_back(ages, sex):
    q = np.tile([0, 1e-6, 0.003, 0.03, 0.2, 0.6, 0.86, 0.97, 0.999], (len(ages), 1))
    data = bm.MortalityData.from_rates(q=q, ages=ages, years=range(2000, 2009), sex=sex)
    table = life_table(data.central_rates().values[0, :, 1:].T, ages, sex=sex)
    assert_allclose(table.qx.T[:-1], q[:-1, 1:], rtol=1e-9)
    assert (data.central_rates()[0, :, 0] == 0).all()


def test_published_probabilities_of_groups_come_back(shared_data):
    path = shared_data.parent / "cases/results/09-q-groups.csv"
    data = bm.read(path, sex="male")
    table = life_table(data.central_rates().fillna(1).values[0].T, data.ages, sex="male")
    assert_allclose(table.qx.ravel(), pd.read_csv(path)["qx"])


def pooled(data, ages, is_open):
    """The counts in groups that start at `ages`, with bare numbers as labels."""
    frame = data.to_frame().drop(columns="age_width", errors="ignore")
    frame = frame if is_open else frame[frame["age"] < 2 * ages[-1] - ages[-2]]
    frame["age"] = np.array(ages)[np.searchsorted(ages, frame["age"], side="right") - 1]
    return frame.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()


@pytest.mark.parametrize("is_open", [True, False])
@pytest.mark.parametrize("rates_only", [False, True])
@pytest.mark.parametrize("ages", [range(81), range(86), range(0, 80, 5), range(0, 85, 5)], ids=str)
def test_a_last_group_that_looks_open_gets_a_notice(danish_males, ages, rates_only, is_open):
    frame = pooled(danish_males, list(ages), is_open)
    if rates_only:
        frame = frame.eval("m = deaths / exposure").drop(columns=["deaths", "exposure"])
    flagged = [notice for notice in bm.read(frame).notices if "looks as if" in notice]
    assert ["--open-age" in notice for notice in flagged] == [True] * is_open
    for answer in (True, False):
        assert not any("--open-age" in notice for notice in bm.read(frame, open_age=answer).notices)


def test_the_exposure_shows_an_open_age_near_100(danish_males):
    assert "means 99+" in bm.read(pooled(danish_males, list(range(100)), True)).notices[0]
