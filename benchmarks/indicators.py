"""Time the life tables of ready-made draws, so that no model's cost is counted.

python benchmarks/indicators.py national    2000 draws x 101 ages x 101 years, and cohort annuities
python benchmarks/indicators.py areas       616 populations x 18 age groups x 60 years x 500 draws
python benchmarks/indicators.py model-effect HMD_FOLDER
"""

import resource
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

import bayesmort as bm
from bayesmort.lifetable import RateSurface

FIRST_YEAR = 1970


class Gompertz(RateSurface):
    """Rates that fall along a random walk, at one multiplication a rate."""

    def __init__(self, regions, sexes, ages, open_age, observed, years, draws):
        rng = np.random.default_rng(0)
        count = regions * len(sexes)
        self._curves = (2e-4 + 2e-5 * np.exp(0.1 * ages)) * rng.lognormal(0, 0.1, (count, 1))
        exposure = np.full((count, len(ages), observed), 1e3)
        self.data = bm.MortalityData.from_arrays(
            self._curves[..., None] * exposure, exposure, ages=ages, years=FIRST_YEAR + np.arange(observed),
            region=np.repeat([f"R{n}" for n in range(regions)], len(sexes)), sex=sexes * regions,
            open_age=open_age,
        )  # fmt: skip
        self._rows = {label: row for row, label in enumerate(self.data.populations)}
        self._paths = np.exp(rng.normal(-0.005, 0.02, (draws, 200)).cumsum(axis=1))
        self.n_draws, self.all_years = draws, FIRST_YEAR + np.arange(years)
        self.years = self.all_years[observed:]

    def extended(self, to):
        return self

    def central_rates(self, years=None, *, draws=slice(None), population=None):
        years = self.years if years is None else years
        rows = slice(None) if population is None else [self._rows[population]]
        rates = self._curves[rows, :, None] * self._paths[draws][:, None, None, years - FIRST_YEAR]
        return xr.DataArray(rates, {"year": years}, ("draw", "population", "age", "year"))


@contextmanager
def timed(what):
    started, cpu = time.perf_counter(), time.process_time()
    yield
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{what}: {seconds:.2f} s ({cpu:.2f} s of processor time), peak {peak:.2f} GB", flush=True)


def save(surface):
    with tempfile.TemporaryDirectory() as folder, timed("save"):
        surface.save(Path(folder) / "draws.nc")


def national():
    surface = Gompertz(1, ["male"], np.arange(101), False, observed=51, years=101, draws=2000)
    with timed("overview"):
        surface.overview()
    with timed("cohort annuities of 50 years"):
        surface.annuity(65)
    save(surface)


def areas():
    surface = Gompertz(308, ["female", "male"], np.arange(0, 90, 5), True, observed=30, years=60, draws=500)
    with timed("overview"):
        overview = surface.overview()
    with timed("contrasts"):
        overview.contrasts()
    with timed("ranks in all years"):
        overview.ranks()
    save(surface)


def model_effect(folder):
    data = bm.read(folder, region="ESP", sex="male", ages=(0, 99), years=(1991, 2010))
    with timed("model effect"):
        print(bm.model_effect(data, 2030, method="point", seed=1, progress=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    {"national": national, "areas": areas, "model-effect": model_effect}[sys.argv[1]](*sys.argv[2:])
