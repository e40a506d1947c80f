"""bayesmort against a textbook PyMC graph of the same Poisson Lee-Carter model, and the default job by stage.

    python benchmarks/speed.py HMD_FOLDER

Italy, ages 0-100, 1970-2019; 4 chains of 1000 draws. Each run is a new process: first with empty caches, then
five times with the caches that it left, of which the median is shown. Lee-Carter is fitted to the males. The
job is `bayesmort project` to 2070, for the males and for both sexes. Exits with status 1 if the two
Lee-Carter posteriors differ.
"""

import argparse
import compileall
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

import bayesmort as bm

NAMES = ("alpha", "beta", "kappa")
# In Monte Carlo standard errors, over some 500 comparisons.
LARGEST_GAP = 4.5
WARM_ROUNDS = 5
SEXES = ("male", "female,male")
JOB = "--region ITA --ages 0-100 --years 1970-2019 --to 2070 --seed 1"


def with_bayesmort(data, seed):
    fit = bm.fit(bm.models.lee_carter(likelihood="poisson"), data, draws=1000, seed=seed, progress=False)
    return fit.posterior, fit.seconds


def with_textbook(data, seed):
    """Zero-sum constraints, an SVD start and nutpie's defaults, with bayesmort's priors."""
    import nutpie
    import pymc as pm

    deaths, exposure = data.deaths.values[0], data.central_exposure.values[0]
    ages, years = deaths.shape
    log_rates = np.log(deaths / exposure)
    level = log_rates.mean(axis=1)
    u, s, vt = np.linalg.svd(log_rates - level[:, None], full_matrices=False)
    start = {"alpha": level, "tilt": u[:, 0] / u[:, 0].mean() - 1, "index": s[0] * vt[0] * u[:, 0].mean()}
    began = time.perf_counter()
    with pm.Model() as model:
        alpha = pm.Normal("alpha", -4, 4, shape=ages)
        beta = pm.Deterministic("beta", (1 + pm.ZeroSumNormal("tilt", 0.7, shape=ages)) / ages)
        index = pm.ZeroSumNormal("index", 100, shape=years)
        step = pm.Normal.dist(pm.Normal("drift", 0, 0.05), pm.LogNormal("sigma", -3.7, 0.8))
        pm.Potential("walk", pm.logp(step, index[1:] - index[:-1]))
        eta = alpha[:, None] + beta[:, None] * pm.Deterministic("kappa", index * ages)
        # pm.Poisson would truncate the fractional death counts.
        pm.Potential("deaths", deaths * eta - exposure * pm.math.exp(eta))
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, chains=4, draws=1000, seed=seed, progress_bar=False)
    return trace.posterior, {"compile": ready - began, "sample": time.perf_counter() - ready}


FITTERS = {"textbook": with_textbook, "bayesmort": with_bayesmort}


def child(hmd, fitter, seed, out):
    data = bm.read(hmd, region="ITA", sex="male", ages=(0, 100), years=(1970, 2019))
    posterior, seconds = FITTERS[fitter](data, seed)
    np.save(out, np.concatenate([posterior[name].values.reshape(4, 1000, -1) for name in NAMES], axis=2))
    print(json.dumps({**seconds, "megabytes": peak_megabytes()}))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def job_child(hmd, sex, out):
    """Run the command, timing each stage that it names for its own progress."""
    from bayesmort import progress

    stages, depth = {}, []
    helpers = []  # the megabytes of the process that helps with the figures, after each stage

    @contextmanager
    def timed(label, shown=True):
        began = time.perf_counter()
        depth.append(label)
        yield
        if len(depth) == 1:
            stages[label] = stages.get(label, [0])[0] + time.perf_counter() - began, peak_megabytes()
            helpers.append(sum(own.memory_info().rss for own in psutil.Process().children()) / 2**20)
        depth.pop()

    progress.stage = timed
    from bayesmort.cli import main

    sys.argv[1:] = ["project", hmd, *JOB.split(), "--sex", sex, "--out", out]
    status = main()
    print(json.dumps({"stages": stages, "megabytes": peak_megabytes() + max(helpers)}))
    sys.exit(status)


def with_caches(folder):
    return os.environ | {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
    }


def measure_job(hmd, sex, caches):
    began, out = time.perf_counter(), caches / "job"
    command = [sys.executable, __file__, hmd, "--job-child", sex, out]
    output = subprocess.run(
        command, check=True, capture_output=True, text=True, env=with_caches(caches)
    ).stdout
    run = json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - began}
    written = sum(file.stat().st_size for file in out.iterdir()) / 1e6
    return run | {"written": written, "ess": float(re.search(r"ESS (\d+)", output)[1])}


def show_jobs(runs):
    import pandas as pd

    columns = {}
    for (name, cache), run in runs.items():
        if name in SEXES:
            stages = {label: seconds for label, (seconds, _) in run["stages"].items()}
            columns[name, cache] = stages | {
                "Starting and saving": run["process"] - sum(stages.values()),
                "Whole process": run["process"],
                "Over the textbook's": run["process"] / runs["textbook", cache]["process"],
                "Smallest bulk ESS": run["ess"],
                "Peak MB": run["megabytes"],
                "MB written": run["written"],
            }
    print(pd.DataFrame(columns).round(2))


def measure(hmd, fitter, seed, caches):
    out = caches / "draws.npy"
    command = [sys.executable, "-W", "ignore", __file__, hmd, "--child", fitter, str(seed), out]
    began = time.perf_counter()
    output = subprocess.check_output(command, env=with_caches(caches))
    return {**json.loads(output), "process": time.perf_counter() - began, "draws": np.load(out)}


def by_arviz(function, draws, **options):
    import xarray as xr

    return function(xr.Dataset({"x": (("chain", "draw", "scalar"), draws)}), **options)["x"].values


def measure_all(hmd):
    """Nothing large is imported here, as a child's peak memory starts from its parent's."""
    compileall.compile_dir(Path(bm.__file__).parent, quiet=1)  # as installing did for every other library
    rounds = {name: [] for name in (*FITTERS, *SEXES)}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1 + WARM_ROUNDS):  # in turn, so that a slow spell of the machine hits all alike
            for name, runs in rounds.items():
                caches, seed = Path(folder, name.replace(",", "-")), min(number, 1)
                caches.mkdir(exist_ok=True)
                runs.append(
                    measure_job(hmd, name, caches) if name in SEXES else measure(hmd, name, seed, caches)
                )
    found = {}
    for name, (cold, *warm) in rounds.items():
        warm.sort(key=lambda run: run["process"])
        print(f"{name}, warm:", ", ".join(f"{run['process']:.1f} s" for run in warm))
        found |= {(name, "cold"): cold, (name, "warm"): warm[WARM_ROUNDS // 2]}
    return found


def show_lee_carter(runs):
    import arviz as az

    print("fitter     cache  compile s  sample s  process s  min ESS  ESS/s sampling  ESS/s process  peak MB")
    for (fitter, cache), run in runs.items():
        ess = run["ess"] = by_arviz(az.ess, run["draws"], method="bulk").min()
        print(
            f"{fitter:10} {cache:5} {run['compile']:10.1f} {run['sample']:9.1f} {run['process']:10.1f} "
            f"{ess:8.0f} {ess / run['sample']:15.0f} {ess / run['process']:14.0f} {run['megabytes']:8.0f}"
        )
    for cache, part in (("warm", "sample"), ("warm", "process"), ("cold", "process")):
        ours, theirs = (
            runs[name, cache]["ess"] / runs[name, cache][part] for name in ("bayesmort", "textbook")
        )
        print(f"ESS per second, {part}, {cache}: {ours / theirs:.1f} times the textbook graph")
    gaps, both = [], [runs[fitter, "warm"]["draws"] for fitter in FITTERS]
    squares = [(draws - draws.mean(axis=(0, 1))) ** 2 for draws in both]
    for moment, pair in (("mean", both), ("variance", squares)):
        error = np.hypot(*(by_arviz(az.mcse, values, method="mean") for values in pair))
        gaps.append(np.abs(np.subtract(*(values.mean(axis=(0, 1)) for values in pair)) / error).max())
        print(f"largest difference of a posterior {moment}: {gaps[-1]:.1f} Monte Carlo standard errors")
    return int(not max(gaps) < LARGEST_GAP)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    parser.add_argument("--job-child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        child(arguments.hmd, arguments.child[0], int(arguments.child[1]), arguments.child[2])
    elif arguments.job_child:
        job_child(arguments.hmd, *arguments.job_child)
    else:
        runs = measure_all(arguments.hmd)
        show_jobs(runs)
        sys.exit(show_lee_carter({key: run for key, run in runs.items() if key[0] in FITTERS}))
