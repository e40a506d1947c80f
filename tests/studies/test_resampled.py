import numpy as np
import pytest

import bayesmort as bm
from bayesmort.studies.resampled import with_rates

GRID = {"ages": [60, 70, 80], "years": [2000, 2001], "open_age": True, "region": "X", "sex": "male"}
ONES = np.ones((3, 2))


@pytest.mark.parametrize("kind", ["central", "initial", "m"])
def test_only_the_rates_change(kind):
    if kind == "m":
        data = bm.MortalityData.from_rates(0.01 * ONES, **GRID)
    else:
        data = bm.MortalityData.from_arrays(10 * ONES, 1000 * ONES, exposure_type=kind, **GRID)
    data = data.with_mask(np.arange(6).reshape(3, 2) != 1)
    changed = with_rates(data, 0.05 * ONES[None])
    assert list(changed.age_widths) == [10, 10, np.inf] and changed.populations == ["X male"]
    assert changed.central_rates().values.ravel() == pytest.approx([0.05, np.nan, *[0.05] * 4], nan_ok=True)


def test_bootstraps_of_two_populations_with_one_seed_are_independent():
    def draws(sex):
        data = bm.read("sample", sex=sex, ages=(60, 75), years=(1995, 2012))
        fit = bm.fit("lc", data, method="point", seed=1)
        refits = bm.block_bootstrap(fit, 2040, replicates=30, workers=1, progress=False)
        return np.log(refits.paths.central_rates([2040])).mean("age").values.ravel()

    assert abs(np.corrcoef(draws("male"), draws("female"))[0, 1]) < 0.6
