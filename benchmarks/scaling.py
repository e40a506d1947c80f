"""Time and memory of a fit at ten times the cells, the populations and the draws.

    python benchmarks/scaling.py [CASE ...]

The deaths are simulated from a negative binomial Lee-Carter model. Each case runs in a new process, after
a small fit that loads the libraries, so its time is that of a refit in a batch. `joint` is fitted
by Laplace, and the others by NUTS.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np

import bayesmort as bm

# model, populations, ages, years, draws a chain
CASES = {
    "usual": ("lc", 1, 73, 20, 1000),
    "cells": ("lc", 1, 100, 146, 1000),
    "draws": ("lc", 1, 73, 20, 10_000),
    "2-populations": ("li-lee", 2, 40, 20, 1000),
    "6-populations": ("li-lee", 6, 40, 20, 1000),
    "20-populations": ("li-lee", 20, 40, 20, 1000),
    "30-regions": ("joint", 30, 20, 20, 500),
    "300-regions": ("joint", 300, 20, 20, 500),
}


def simulate(populations, ages, years):
    rng = np.random.default_rng(0)
    age = np.linspace(0, 1, ages)[:, None]
    common = rng.normal(-0.015, 0.02, years).cumsum()
    own = rng.normal(0, 0.04, (populations, 1, years)) * (populations > 1)
    level = -7 + 5 * age + rng.normal(0, 0.1, (populations, 1, 1))
    exposure = np.full((populations, ages, years), 3e5)
    mean = exposure * np.exp(level + (1.5 - age) * (common - common.mean()) + (0.5 + age) * own)
    return bm.MortalityData.from_arrays(
        rng.negative_binomial(1000, 1000 / (1000 + mean)),
        exposure,
        ages=np.arange(100 - ages, 100),
        years=np.arange(2019 - years, 2019),
        region=[f"R{number}" for number in range(populations)],
        sex=["total"] * populations,
    )


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def run(case):
    warnings.simplefilter("ignore")  # the table has the diagnostics
    model, *shape, draws = CASES[case]
    bm.fit("lc", simulate(1, 10, 10), seed=0, progress=False)
    data, before, began = simulate(*shape), peak_megabytes(), time.perf_counter()
    fit = bm.fit(
        model, data, method="laplace" if model == "joint" else "nuts", draws=draws, seed=0, progress=False
    )
    line = f"{case:15} {fit.n_cells:6} {time.perf_counter() - began:8.1f} {peak_megabytes() - before:9.0f}"
    if fit.quality:
        print(line, fit.quality, flush=True)
        return
    steps, check = fit.stats["n_steps"], fit.diagnostics
    print(
        line,
        f"{float(steps.mean()):11.1f} {1e6 * fit.seconds['sample'] / float(steps.sum()):8.0f} "
        f"{check.min_ess_bulk:8.0f} {check.max_rhat:6.3f} {check.divergences:10}",
        flush=True,
    )


if __name__ == "__main__":
    print(
        "case             cells  seconds  added MB  steps/draw  us/step  min ESS  R-hat  divergent",
        flush=True,
    )
    for case in sys.argv[1:] or CASES:
        process = multiprocessing.get_context("spawn").Process(target=run, args=(case,))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)
