import numpy as np
import pytest

import bayesmort as bm
from bayesmort.evaluation import track_record
from bayesmort.evaluation.last_years import CLASSICAL
from bayesmort.report.sections.track_record import record_worries

AGES, YEARS = np.arange(65, 95), np.arange(1985, 2015)


def record_of(exposure, late_factor=1.0, seed=0):
    rates = np.exp(-10.5 + 0.1 * AGES[:, None] - 0.02 * (YEARS - 2000)) * np.where(
        YEARS > 2009, late_factor, 1
    )
    deaths = np.random.default_rng(seed).poisson(rates * exposure)
    data = bm.MortalityData.from_arrays(deaths, np.full(rates.shape, exposure), ages=AGES, years=YEARS)
    return track_record(bm.fit("cbd", data, method="point", seed=1), 5, progress=False), data


def test_the_refit_knows_nothing_of_the_last_years():
    (calm, _), (struck, data) = record_of(1e6), record_of(1e6, late_factor=1.5)
    assert struck.refit.data.years[-1] == 2009 and set(struck.table.model) == {"cbd", CLASSICAL}
    observed = bm.lifetable.ArraySurface(data).life_expectancy(65).values[0, 0, -5:]
    assert struck.table.observed.values == pytest.approx(np.tile(observed, 2))
    assert struck.table["median"].values == pytest.approx(calm.table["median"].values, abs=0.05)
    summary = struck.summary().loc["e65", "cbd"]
    assert summary.held == 0 and summary.mean_error == summary.mean_absolute_error > 2
    assert "covered only 0%" in record_worries(struck)[0]
    assert calm.summary().mean_absolute_error.max() < 0.05


def test_the_intervals_carry_counting_noise():
    record, _ = record_of(2000)
    first = record.table.iloc[0]
    model = record.refit.forecast(2010, paths=2000).life_expectancy(65, closure="learned-central")
    assert first.upper - first.lower > 1.1 * np.ptp(np.percentile(model, [5, 95]))
