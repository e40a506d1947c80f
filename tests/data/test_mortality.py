import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm
from bayesmort import DataError, MortalityData, Notice

GRID = {"ages": [60, 61, 62], "years": [2000, 2001]}
DEATHS = np.array([[10.5, 0], [20, np.nan], [30, 3]])
EXPOSURE = np.array([[1000, 1000], [500, 500], [100, 0]])


def small(**options):
    return MortalityData.from_arrays(DEATHS, EXPOSURE, **GRID | options)


def test_the_sample_has_the_totals_of_the_epi_table():
    data = bm.read("sample")
    assert (data.populations, data.shape, data.open_age) == (["DNK female", "DNK male"], (2, 100, 39), True)
    assert data.deaths.sum(("age", "year")).values.tolist() == [1_089_275, 1_130_179]
    assert data.exposure.sel(population="DNK female", age=99, year=2012) == 1339.5


def test_missing_cells_and_zero_exposures_are_masked_and_counted():
    with pytest.warns(Notice) as caught:
        data = small()
    assert_array_equal(data.observed[0], [[True, True], [True, False], [True, False]])
    assert_allclose(data.central_rates()[0], [[0.0105, 0], [0.04, np.nan], [0.3, np.nan]])
    assert [str(warning.message) for warning in caught] == list(data.notices)
    assert "1 of 6 cells with missing values (first: all total, age 61, 2001)" in data.notices[0]
    assert "1 of 6 cells with zero exposure" in data.notices[1]
    assert data.select(years=(2000, 2000)).notices == ()


def test_central_and_initial_exposures_differ_by_half_the_deaths():
    assert small().initial_exposure[0, 2, 0] == 115
    assert small().death_probabilities()[0, 2, 0] == 30 / 115
    initial = small(exposure_type="initial")
    assert (initial.central_exposure[0, 2, 0], initial.death_probabilities()[0, 2, 0]) == (85, 0.3)


def test_data_cannot_be_changed_even_after_pickling():
    for data in (small(), pickle.loads(pickle.dumps(small())), small().select(ages=(60, 61))):
        with pytest.raises(ValueError, match="read-only|view"):
            data.deaths.values[0, 0, 0] = 1
        deaths = data.deaths
        deaths.values = deaths.values + 1
        assert data.deaths[0, 0, 0] == 10.5
    assert DEATHS.flags.writeable


def test_probabilities_of_grouped_ages_become_annual_rates():
    data = MortalityData.from_rates(q=[[0.02], [0.1], [1]], ages=[0, 1, 5], years=[2000], open_age=True)
    # Those who die at 1-4 live 1.5 years in the group; infants at this level, about 0.117.
    assert_allclose(data.central_rates()[0, :, 0], [0.02 / (1 - 0.883 * 0.02), 0.1 / 3.75, np.nan], rtol=1e-4)
    assert_allclose(data.death_probabilities()[0, :2, 0], [0.02, 10 / 380])
    with pytest.raises(DataError, match="needs deaths and exposures"):
        _ = data.central_exposure


@pytest.mark.parametrize(
    "data",
    [
        lambda: small(exposure_type="initial", open_age=True, region="Århus").with_mask(
            [[True], [True], [False]]
        ),
        lambda: MortalityData.from_rates(
            DEATHS / 1000, ages=[0, 1, 5], years=[2000, 2001], age_widths=[1, 4, 5]
        ),
    ],
)
def test_datasets_and_frames_lose_nothing(data, tmp_path):
    data = data()
    data.to_dataset().to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    loaded = MortalityData.from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    xr.testing.assert_identical(loaded.to_dataset(), data.to_dataset())
    framed = MortalityData.from_frame(data.to_frame())
    xr.testing.assert_identical(framed.central_rates(), data.central_rates())
    assert (framed.exposure_type, list(framed.age_widths)) == (data.exposure_type, list(data.age_widths))


def test_selection():
    data = bm.read("sample")
    cut = data.select(sex="M", ages=(50, 89), years=(1980, 1990))
    assert (cut.populations, cut.shape, cut.open_age) == (["DNK male"], (1, 40, 11), False)
    assert data.select(ages=(90, 120)).open_age
    assert data.select(population="DNK female").populations == ["DNK female"]
    with pytest.raises(DataError, match="Choose one `sex=` from female, male"):
        data.require_one_population("lc")
    cut.require_one_population("lc")


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"region": "SWE"}, "no region SWE. Choose from: DNK"),
        ({"sex": "total"}, "no sex total. Choose from: female, male"),
        ({"sex": "boys"}, "Unknown sex"),
        ({"years": (1900, 1950)}, "Choose within 1974-2012"),
        ({"ages": (90, 60)}, "smaller number first"),
        ({"ages": "60"}, "pair of whole numbers"),
    ],
)
def test_an_empty_selection_says_what_there_is(selection, message):
    with pytest.raises(DataError, match=message):
        bm.read("sample").select(**selection)
    with pytest.raises(DataError, match=message):
        bm.read("sample", **selection)


@pytest.mark.parametrize(
    ("deaths", "options", "message"),
    [
        (-DEATHS, {}, "deaths -10.5 at all total, age 60, 2000 is negative"),
        (DEATHS.T, {}, "Transpose"),
        (np.stack([DEATHS, DEATHS]), {}, "grids differ"),
        (DEATHS, {"years": [2000, 2005]}, "jump from 2000 to 2005"),
        (DEATHS, {"years": [2019, 20190]}, "not 20190"),
        (DEATHS, {"ages": [60, 60, 61]}, "must increase"),
        (DEATHS * np.nan, {}, "no usable cell"),
    ],
)
def test_bad_arrays_are_named(deaths, options, message):
    with pytest.raises(DataError, match=message):
        MortalityData.from_arrays(deaths, EXPOSURE, **GRID | options)
