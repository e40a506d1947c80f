"""Fit a grid of models with default settings and print their diagnostics as a Markdown table.

python benchmarks/convergence.py DATA_FOLDER GRID [MODEL ...]

DATA_FOLDER holds hmd/, ew_males.csv and regional/. GRID is single, likelihoods, awkward, joint, australia or
europe.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from pathlib import Path

import bayesmort as bm

EUROPE = "AUT,BEL,BGR,CZE,DNK,FIN,FRATNP,HUN,IRL,ITA,NLD,NOR,POL,PRT,SVK,ESP,SWE,CHE"
SINGLE = ("lc", "lc2", "cbd", "apc", "rh", "m6", "m7", "m8", "plat")
MULTIPLE = [*(name for name in bm.models.NAMES if name.startswith(("p-", "m-"))), "li-lee"]
LIKELIHOODS = ("poisson", "negbin", "binomial", "gaussian", "lognormal", "quantile")


def cases(folder, grid):
    def males(region, ages, years):
        return bm.read(folder / "hmd", region=region, sex="male", ages=ages, years=years)

    if grid == "single":
        sets = {"England and Wales": bm.read(folder / "ew_males.csv", ages=(55, 89))}
        sets |= {region: males(region, (55, 89), (1961, 2011)) for region in ("ITA", "SWE")}
        return [(label, name, {}, data) for name in SINGLE for label, data in sets.items()]
    if grid == "likelihoods":
        data = bm.read(folder / "ew_males.csv")
        return [("England and Wales 0-100", "lc", {"likelihood": name}, data) for name in LIKELIHOODS]
    if grid == "awkward":
        spans = {"ITA": (1970, 2019), "LUX": (1970, 2019), "JPN": (1970, 2019), "BEL": (1900, 1950)}
        return [
            (f"{region} 0-{top}", "lc", {}, males(region, (0, top), years))
            for region, years in spans.items()
            for top in (100, 110)
        ]
    if grid == "joint":
        italy = bm.read(folder / "hmd", region="ITA", ages=(0, 100), years=(1970, 2019))
        counties = bm.read(
            folder / "regional/SWE_counties_1969-2015.csv.gz", ages=(0, 99), years=(1996, 2015)
        )
        return [("ITA", "joint", {}, italy), ("Swedish counties", "joint", {}, counties)]
    data = {
        "australia": lambda: bm.read(
            folder / "regional/australia_states.csv", sex="male", ages=(20, 89), years=(1971, 2010)
        ),
        "europe": lambda: males(EUROPE.split(","), (20, 89), (1974, 1998)),
    }[grid]()
    return [(grid, name, {}, data) for name in MULTIPLE]


def measure(label, name, options, data):
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    fit = bm.fit(bm.models.named(name, **options), data, seed=1, progress=False)
    check, runs = fit.diagnostics, 1 + sum("sampling again" in notice for notice in fit.notices)
    print(
        f"| {label} | {name} | {fit.model.likelihood} | {runs} | {check.max_rhat:.3f} "
        f"| {check.min_ess_bulk:.0f} | {check.divergences} | {'yes' if check.converged else check.worst} "
        f"| {time.perf_counter() - started:.0f} "
        f"| {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} |",
        flush=True,
    )


def main(folder, grid, *only):
    warnings.simplefilter("ignore", bm.Notice)
    print("| data | model | likelihood | runs | R-hat | ESS | divergences | converged | seconds | peak GB |")
    print("|---" * 10 + "|", flush=True)
    for case in cases(Path(folder), grid):
        if not only or case[1] in only:  # a process each, so that the peak memory is the fit's own
            process = multiprocessing.get_context("spawn").Process(target=measure, args=case)
            process.start()
            process.join()
            if process.exitcode:
                sys.exit(process.exitcode)


if __name__ == "__main__":
    main(*sys.argv[1:])
