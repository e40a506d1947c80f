"""The speed of `value`, and its one-year figure against refits.

    python benchmarks/valuation.py speed FIT.nc --members 100000
    python benchmarks/valuation.py refits --model lc --years 20 --refits 40

`speed` times the command on a made-up scheme, with a fit of both sexes from age 50 or below.
`refits` adds a simulated year to Danish men's data, fits again and values again, many times over.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.actuarial import sample_members
from bayesmort.actuarial.valuation.learning import Learning, next_exposure
from bayesmort.streams import stream

AGE, INTEREST, PATHS = 65, 0.02, 20_000


def speed(fit: str, members: int, frequency: int) -> None:
    """Print the seconds and the peak memory of the whole command, over 4,000 paths."""
    year = bm.load(fit).data.time.last_year + 1
    with tempfile.TemporaryDirectory() as folder:
        sample_members(members).to_csv(file := Path(folder) / "scheme.csv", index=False)
        flags = f"--year {year} --interest {INTEREST} --frequency {frequency} --out {folder}".split()
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "bayesmort", "value", fit, file, *flags], check=True)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"{members:,} members: {time.perf_counter() - started:.1f} s, {memory:.2f} GB")


def refits(model: str, years: int, count: int, thinning: float, method: str) -> None:
    """Print how far next year's deaths move an annuity's best estimate: by conditioning, and by refits."""
    nation = bm.read("sample", sex="male", ages=(65, 94), years=(2013 - years, 2012))
    deaths = np.random.default_rng(0).binomial(nation.deaths.values[0].round().astype(int), thinning)
    exposure = thinning * nation.central_exposure.values[0]

    def forecast_of(deaths: np.ndarray, exposure: np.ndarray, paths: int) -> bm.Forecast:
        calendar = nation.years[0] + np.arange(deaths.shape[1])
        data = bm.MortalityData.from_arrays(deaths, exposure, ages=nation.ages, years=calendar, sex="male")
        fit = bm.fit(model, data, method=method, seed=1, progress=False)
        return fit.forecast(2014, paths=paths, shocks=False)

    def values(forecast: bm.Forecast) -> np.ndarray:
        return forecast.annuity(AGE, INTEREST, [2013], closure="learned-central").values.ravel()

    forecast = forecast_of(deaths, exposure, PATHS)
    before, added = values(forecast), next_exposure(forecast.data)
    conditioned = Learning([forecast], 1).revisions(before)
    # The same stream as `Learning`, so that each refit sees the deaths that its path was conditioned on.
    label = forecast.data.populations[0]
    seen = forecast.deaths(added, stream(1, "next year", forecast.data.digest, label)).values[:, 0]

    def refitted(paths: np.ndarray) -> np.ndarray:
        longer = np.hstack([exposure, added.values[0]])
        means = [values(forecast_of(np.hstack([deaths, seen[n]]), longer, PATHS)).mean() for n in paths]
        return np.array(means) - before.mean()

    chosen = np.arange(count) * PATHS // count
    both = pd.DataFrame({"conditioned": conditioned[chosen], "refitted": refitted(chosen)})
    print(f"value {before.mean():.3f}, run-off sd {before.std():.4f}")
    print(both.agg(["mean", "std"]).round(4), f"correlation {both.corr().iloc[0, 1]:.3f}", sep="\n")
    # The 99.5% point of so few refits is noise, so the paths around that point are refitted as well.
    tail = np.argsort(conditioned)[int(0.995 * PATHS) + np.arange(-5, 6)]
    print(f"99.5% point: conditioned {conditioned[tail].mean():.4f}, refitted {refitted(tail).mean():.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    jobs = parser.add_subparsers(dest="job", required=True)
    timed = jobs.add_parser("speed")
    timed.add_argument("fit")
    timed.add_argument("--members", type=int, default=100_000)
    timed.add_argument("--frequency", type=int, default=12)
    checked = jobs.add_parser("refits")
    checked.add_argument("--model", default="lc")
    checked.add_argument("--years", type=int, default=20)
    checked.add_argument("--refits", dest="count", type=int, default=40)
    checked.add_argument("--thinning", type=float, default=1.0, help="the share of the population to keep")
    checked.add_argument("--method", default="laplace")
    arguments = vars(parser.parse_args())
    for category in (bm.Notice, bm.ConvergenceWarning):
        warnings.simplefilter("ignore", category)
    {"speed": speed, "refits": refits}[arguments.pop("job")](**arguments)
