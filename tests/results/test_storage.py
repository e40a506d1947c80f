from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm

FORMAT_1 = Path(__file__).parent / "format_1.nc"


@pytest.mark.parametrize("which", ["point_fit", "nuts_fit"])
def test_a_saved_fit_comes_back_whole(which, request, tmp_path):
    fit = request.getfixturevalue(which)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    xr.testing.assert_equal(loaded.forecast(2015).central_rates(), fit.forecast(2015).central_rates())


def test_the_recipe_is_saved_and_format_2_opens_without_one(point_fit, tmp_path):
    point_fit.save(path := tmp_path / "fit.nc")
    assert 'deaths = "deaths"' in bm.load(path).data.recipe
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
        del file["constant_data"].attrs["recipe"]
    assert (bm.load(path).data.recipe, bm.load(path).summary()) == ("", point_fit.summary())


def test_format_3_still_leaves_its_hyperparameters_to_the_data(danish_males):
    requested = bm.load(FORMAT_1.with_name("format_3_adaptive.nc")).requested
    earlier = danish_males.select(years=(1980, 1995))
    assert requested.for_data(earlier) == bm.models.adaptive().for_data(earlier)


def test_format_1_still_opens():
    fit = bm.load(FORMAT_1)
    original = bm.read("sample", sex="female", ages=(70, 79), years=(2001, 2012))
    np.testing.assert_array_equal(fit.data.deaths, original.deaths)
    np.testing.assert_allclose(fit.fitted_rates(), original.central_rates(), rtol=0.2)
    assert fit.forecast(2020).central_rates().shape == (100, 1, 10, 8)


def test_a_format_1_surface_on_age_groups_keeps_its_rates_and_its_forecast(tmp_path):
    """The values are those that the release which wrote the file computes from it."""
    opened = bm.load(FORMAT_1.with_name("format_1_adaptive.nc"))
    opened.save(tmp_path / "again.nc")
    for fit in (opened, bm.load(tmp_path / "again.nc")):
        fitted = fit.fitted_rates().values[0, :, -1]
        projected = fit.forecast(2030, noise=False).central_rates([2030]).mean("draw").values.ravel()
        np.testing.assert_allclose(fitted, [0.01137786, 0.01771565, 0.02800422, 0.04830322], rtol=1e-5)
        np.testing.assert_allclose(projected, [0.00797471, 0.01224613, 0.01968173, 0.03386851], rtol=1e-5)


def test_damaged_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_bytes(FORMAT_1.read_bytes()[:5000])
    with pytest.raises(bm.FitFileError, match="damaged"):
        bm.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(bm.FitFileError, match="not a bayesmort fit"):
        bm.load(path)
    path.write_bytes(FORMAT_1.read_bytes())
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(bm.FitFileError, match="upgrade"):
        bm.load(path)


def test_an_interrupted_save_leaves_the_earlier_file(point_fit, tmp_path, monkeypatch):
    def interrupted(self, path, **_):
        Path(path).write_text("half")
        raise KeyboardInterrupt

    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        point_fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
