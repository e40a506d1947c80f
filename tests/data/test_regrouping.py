"""Pooled ages, and periods of several years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.lifetable import life_table


def test_pooled_counts_are_sums(danish_males):
    with pytest.warns(bm.Notice, match="years before 1978"):
        pooled = danish_males.regroup(age_groups="abridged", open_at=90, year_groups=5)
    assert pooled.describe().startswith("ages 0-90+ in 20 groups; years 1978-2012 in periods of 5")
    for name in ("deaths", "exposure"):
        single, grouped = getattr(danish_males, name), getattr(pooled, name)
        assert_allclose(
            grouped.sel(age=1, year=1983), single.sel(age=slice(1, 4), year=slice(1983, 1987)).sum()
        )
        assert_allclose(grouped[0, -1, -1], single.sel(age=slice(90, None), year=slice(2008, None)).sum())
    at_once = bm.read("sample", sex="male", age_groups="abridged", open_at=90, year_groups=5)
    assert at_once.to_frame().equals(pooled.to_frame())


@pytest.mark.parametrize(
    ("options", "ages", "last_width"),
    [
        ({"age_groups": 10}, [63, 70, 80], 8),
        ({"age_groups": [63, 64, 85]}, [63, 64, 85], 3),
        ({"open_at": 65}, [63, 64, 65], np.inf),
    ],
)
def test_where_groups_start(danish_males, options, ages, last_width):
    pooled = danish_males.select(ages=(63, 87)).regroup(**options)
    assert (list(pooled.ages), pooled.age_widths[-1]) == (ages, last_width)
    assert ("only the ages up to 87" in " ".join(pooled.notices)) == ("open_at" in options)


def test_an_unknown_cell_masks_its_group_and_an_empty_one_does_not():
    data = bm.MortalityData.from_arrays(
        [[4, 4, 4], [np.nan, 0, 2]], [[100, 100, 100], [50, 0, 50]],
        ages=[60, 61], years=[2000, 2001, 2002], exposure_type="initial",
    )  # fmt: skip
    pooled = data.with_covariate("x", [[0], [1]]).regroup(age_groups=2)
    assert_allclose(pooled.central_rates()[0, 0], [np.nan, 4 / 98, 6 / 147])
    assert pooled.covariates["x"][0, 0, 2] == pytest.approx(49 / 147)


def test_rates_alone_are_pooled_as_their_life_table_pools_them(danish_males):
    m = danish_males.central_rates()
    rates = bm.MortalityData.from_rates(m, ages=m.age, years=m.year, sex="male", open_age=True)
    table = life_table(m.values[0, :, -1], m.age.values, sex="male")
    pooled = rates.regroup(age_groups=[0, 5, 60], open_at=85).central_rates()[0, :, -1]
    starts = [0, 5, 60, 85]
    assert_allclose(pooled, np.add.reduceat(table.dx, starts) / np.add.reduceat(table.Lx, starts))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"open_at": 92}, "starts at 92"),
        ({"age_groups": 3}, "cannot be split"),
        ({"age_groups": [5, 10]}, "rise from the first age"),
        ({"age_groups": "fives"}, "'abridged'"),
        ({"age_groups": 2.5}, "whole numbers"),
        ({"year_groups": 7}, "multiple"),
        ({"year_groups": 50}, "less than one period"),
    ],
)
def test_groups_that_cannot_be_made(danish_males, options, message):
    with pytest.raises(bm.DataError, match=message):
        danish_males.regroup(age_groups=5, year_groups=5).regroup(**options)


def test_periods_survive_selection_saving_and_frames(tmp_path):
    data = bm.MortalityData.from_rates([[0.03, 0.02, 0.01]], ages=[60], years=[2000, 2005, 2010], year_step=5)
    cut = data.select(years=(2001, 2014))
    assert (list(cut.years), cut.time.step, cut.time.last_year) == ([2005, 2010], 5, 2014)
    assert list(data.select(years=(2000, 2013)).years) == [2000, 2005]
    with pytest.raises(bm.DataError, match="no whole period of 5 years"):
        data.select(years=(2001, 2007))
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    saved = xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf")
    assert bm.MortalityData.from_dataset(saved).time == bm.read(data.to_frame()).time == data.time


@pytest.mark.parametrize(
    ("labels", "years", "step"),
    [
        (["1970-1974", "1975-1979", "1985-1989"], [1970, 1975, 1980, 1985], 5),
        (["1950-1955", "1955-1960"], [1950, 1955], 5),
        (["1947-1949", "1950-1954", "1955-1959", "1960"], [1950, 1955], 5),
        (["1990-99", "2000-09"], [1990, 2000], 10),
        (["2015-2017", "2016-2018", "2017/19"], [2016, 2017, 2018], 1),
        (["1999/00", "2000/01"], [1999, 2000], 1),
        (["2015-2019"], [2015], 5),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_labels_of_periods(labels, years, step, wide):
    frame = pd.DataFrame({"age": 60, "year": labels, "m": 0.01})
    data = (
        bm.read(frame.pivot(index="age", columns="year", values="m"), quantity="m")
        if wide
        else bm.read(frame)
    )
    assert (list(data.years), data.time.step) == (years, step)
