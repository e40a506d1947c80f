import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial import ImprovementScale

AGES = np.arange(20, 100)


def force(ages, constant=0.0):
    return constant + np.exp((ages + 0.5 - 86) / 9.5) / 9.5


def simulated(rates, years=(2020,)):
    exposure = np.full((len(AGES), len(years)), 20_000.0)
    deaths = np.random.default_rng(0).poisson(exposure * rates[:, None])
    return bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=years, sex="male")


@pytest.mark.parametrize("method", ["point", "laplace"])
def test_makehams_parameters_are_recovered(method):
    fit = bm.fit("makeham", simulated(force(AGES, 0.001)), method=method, seed=1, progress=False)
    found = fit.law_parameters().set_index("parameter").estimate
    assert found[["mode", "scale"]].tolist() == pytest.approx([86, 9.5], abs=0.15)
    assert found.constant == pytest.approx(0.001, rel=0.12)


def test_a_spline_follows_a_bend_that_gompertz_misses():
    rates = force(AGES) * np.exp(0.4 * np.exp(-(((AGES - 60) / 15) ** 2)))
    fits = [
        bm.fit(name, simulated(rates), method="laplace", seed=1, progress=False)
        for name in ("spline", "gompertz")
    ]
    smooth, straight = (np.abs(np.log(fit.fitted_rates().values[0, :, 0] / rates))[25:].max() for fit in fits)
    assert smooth < 0.06 < 0.15 < straight


def test_tables_hold_the_law_and_a_scale_improves_it_from_the_middle_year(tmp_path):
    bm.fit("gompertz", simulated(force(AGES), range(2010, 2021)), method="point").save(tmp_path / "fit.nc")
    with pytest.warns(bm.Notice, match="no trend"):
        forecast = bm.load(tmp_path / "fit.nc").forecast(2025, paths=2)
    scale = [ImprovementScale("flat", "total", pd.DataFrame({0: [0.02, 0.02]}, [0, 120]))]
    static, improved = (
        bm.projected_tables(forecast, scale=own).q.query("age == 80 and year == 2025").q.item()
        for own in ((), scale)
    )
    assert static == pytest.approx(1 - np.exp(-np.exp(-6 / 9.5) * np.expm1(1 / 9.5)), rel=0.01)
    assert improved == pytest.approx(static * 0.98**10)
