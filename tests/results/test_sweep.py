"""A seeded part of benchmarks/sweep.py, and sound fits that the guard must leave alone."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
sweep = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sweep.py")))
ONCE_SILENT = [
    ("lc", 5_000, "long"),
    ("rh", 50_000, "gapped"),
    ("p-one", 50_000, "short"),
    ("m-common", 50_000, "long"),
]


@pytest.fixture(scope="module")
def nations(shared_data):
    return sweep.nations(shared_data)


@pytest.mark.parametrize(
    "case", list(sweep.cases(bm.models.NAMES, 1, 1, old=True)), ids=lambda case: case.model
)
def test_no_point_forecast_is_silently_wrong(nations, case):
    outcome, reason = sweep.run(nations, case, "point", 1)
    assert outcome not in ("silent", "crashed"), reason


@pytest.mark.parametrize("case", ONCE_SILENT, ids=lambda case: case[0])
def test_implausible_forecasts_are_flagged(nations, case):
    assert sweep.run(nations, sweep.Case(*case, (60, 89)), "point", 1)[0] == "flagged"


@pytest.mark.parametrize(("region", "end"), [("ESP", 2020), ("BGR", 2021), ("USA", 2021), ("LTU", 2004)])
def test_the_guard_leaves_sound_national_fits_alone(shared_data, region, end):
    data = bm.read(shared_data / "hmd", region=region, sex="male", ages=(0, 99), years=(end - 29, end))
    for given in (data, data.regroup(age_groups="abridged", year_groups=5)):
        fit = bm.fit("lc", given, method="point", seed=1)
        # Lee-Carter carries on the rise in Lithuania's adult mortality, which gets the milder notice.
        notices = [text for text in fit.forecast(end + 50, paths=200).notices if "shape for LTU" not in text]
        assert (fit.estimator, notices) == ("maximum likelihood", [])


def test_a_posterior_that_rises_on_five_years_of_data_is_flagged():
    ages, years = np.arange(60, 80), np.arange(2005, 2010)
    exposure = np.full((len(ages), len(years)), 1e6)
    deaths = exposure * np.exp(-10 + 0.09 * ages[:, None] + 0.005 * (years - 2005))
    data = bm.MortalityData.from_arrays(deaths, exposure, ages=ages, years=years)
    forecast = bm.fit("lc", data, method="laplace", seed=1, progress=False).forecast(2020)
    assert any("mortality rising" in notice for notice in forecast.notices)
