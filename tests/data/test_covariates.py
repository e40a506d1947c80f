import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.data import read_scenario

CELLS = pd.DataFrame(
    [(r, s, a, y) for r in "AB" for s in ("female", "male") for y in (2000, 2001) for a in (60, 61)],
    columns=["region", "sex", "age", "year"],
).assign(deaths=10.0, exposure=1000.0)


def test_a_column_of_the_table_is_kept_cell_by_cell_and_is_not_taken_for_a_quantity(write):
    frame = CELLS.assign(rate=[np.nan, *range(-7, 8)])
    data = bm.read(write(frame.to_csv(index=False)), covariates=["rate"])
    assert_allclose(data.to_frame()["rate"], frame["rate"])
    assert data.covariates["rate"].dims == ("population", "age", "year")


def test_a_table_of_its_own_holds_for_the_keys_that_it_lacks(write):
    data = bm.read(CELLS, write("Year;GDP\n1999;0,5\n2001;2,5\n"), covariates="GDP")
    assert_allclose(data.covariates["GDP"], np.broadcast_to([np.nan, 2.5], data.shape))


def test_covariates_survive_every_copy(tmp_path):
    by_year = xr.DataArray([5.0, 7.0], coords={"year": [2001, 2002]})
    data = bm.read(CELLS).with_covariate("gdp", by_year).with_covariate("frailty", [[1], [2]])
    assert_allclose(data.covariates["gdp"][3, 1], [np.nan, 5])
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    for copy in (
        bm.MortalityData.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf")),
        pickle.loads(pickle.dumps(data)),
        bm.read(data.to_frame(), covariates=["gdp", "frailty"]),
    ):
        xr.testing.assert_identical(xr.Dataset(copy.covariates), xr.Dataset(data.covariates))
    assert data.select(ages=(61, 61), sex="male").covariates["frailty"].values.tolist() == [[[2, 2]]] * 2


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("x", [1, 2, 3], "does not match"),
        ("x", xr.DataArray([1.0], coords={"year": [1990]}), "no year of the data"),
        ("x", np.inf, "infinite"),
        ("deaths", 1, "another name"),
        ("a/b", 1, "without '/'"),
    ],
)
def test_bad_covariates(name, values, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(CELLS).with_covariate(name, values)


def test_a_scenario_is_laid_on_the_populations_and_ages_of_the_data(write):
    text = "year,region,age,gdp\n2010,a,60+,1\n2015,A,60,2\n2015,B,61,3\n2015,C,61,4\n"
    gdp = read_scenario(write(text), bm.read(CELLS, sex="male"), ["gdp"])["gdp"]
    assert gdp["year"].values.tolist() == [2010, 2015]
    assert_allclose(gdp, [[[1, 2], [1, np.nan]], [[np.nan, np.nan], [np.nan, 3]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,gdp\n2010,1\n2010,2\n", "row 3.*second value of gdp"),
        ("year,gdp\n2010,high\n", "not a number"),
        ("age,gdp\n60,1\n", "column named year"),
        ("year,age,gnp\n2010,60,1\n", "no column 'gdp'"),
        ("year,gnp\n2010,1\n", "no column 'gdp'"),
        ("year,region,gdp\n2010,C,1\n", "no value for"),
    ],
)
def test_bad_scenarios(text, message, write):
    with pytest.raises(bm.DataError, match=message):
        read_scenario(write(text), bm.read(CELLS), ["gdp"])
