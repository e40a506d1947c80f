import numpy as np
import pytest

import bayesmort as bm
from bayesmort.studies.error_scale import measures_by_age

SVD = bm.models.lee_carter(likelihood="gaussian")


def test_bands_hold_the_errors_of_the_svd():
    data = bm.read("sample", sex="male", ages=(40, 89))
    m = data.central_rates().values[0]
    level = np.log(m).mean(axis=1, keepdims=True)
    u, s, vt = np.linalg.svd(np.log(m) - level)
    fitted = np.exp(level + s[0] * np.outer(u[:, 0], vt[0]))
    table = measures_by_age(bm.fit(SVD, data, method="point"), [(0, 50), (51, 100)]).loc["DNK male"]
    for band, rows in {"0-50": slice(11), "51-100": slice(11, None)}.items():
        error, log_error = (m - fitted)[rows], np.log(m / fitted)[rows]
        expected = {
            "ssel": (log_error**2).sum(),
            "sse": (error**2).sum(),
            "sapel": abs(log_error / np.log(m[rows])).sum(),
            "sape": abs(error / m[rows]).sum(),
            "mape": 100 * abs(error / m[rows]).mean(),
        }
        assert table.loc[band].to_dict() == pytest.approx(expected, rel=1e-5)


def test_single_ages_add_up_to_each_populations_measures():
    fit = bm.fit("p-one", bm.read("sample", ages=(60, 79)), method="point")
    sums = ["ssel", "sse", "sapel", "sape"]
    totals = measures_by_age(fit).groupby("population", sort=False)[sums].sum()
    np.testing.assert_allclose(totals, fit.measures(by_population=True)[sums])


def test_an_age_without_data_is_not_a_perfect_fit():
    data = bm.read("sample", sex="male", ages=(60, 69))
    deaths = data.deaths.where(data.deaths.age != 64).values[0]
    gapped = bm.MortalityData.from_arrays(
        deaths, data.central_exposure.values[0], ages=data.ages, years=data.years
    )
    table = measures_by_age(bm.fit(SVD, gapped, method="point")).droplevel("population")
    assert table.loc[64].isna().all()
    assert (table.drop(64) > 0).all(axis=None)


def test_a_band_outside_the_ages_is_refused(point_fit):
    with pytest.raises(bm.DataError, match="105-110 holds none"):
        measures_by_age(point_fit, [(105, 110)])


def test_italy_matches_santolinos_tables_a2_and_a4(shared_data):
    data = bm.read(shared_data / "hmd", region="ITA", sex="male", ages=(0, 100), years=(1957, 2019))
    for likelihood, published in {"gaussian": [69.67, 17.25], "poisson": [142.87, 10.09]}.items():
        fit = bm.fit(bm.models.lee_carter(likelihood=likelihood), data, method="point")
        assert list(measures_by_age(fit, [(0, 50), (51, 100)]).ssel) == pytest.approx(published, rel=0.02)
