"""The Laplace approximation of `adaptive` against NUTS: its time, and its intervals for life expectancy.

    python benchmarks/laplace.py HMD_FOLDER

Males, ages 0-100, 1970-2019. The gap is the largest between the two methods' 5%, 50% and 95% points of e0 and
e65, in 2019, 2030 and 2050, as a share of the width of NUTS's 90% interval.
"""

import sys
import time
import warnings

import numpy as np

import bayesmort as bm

YEARS, PATHS = [2019, 2030, 2050], 12_000


def measure(data, method):
    began = time.perf_counter()
    fit = bm.fit("adaptive", data, method=method, seed=1, progress=False)
    seconds, forecast = time.perf_counter() - began, fit.forecast(YEARS[-1], paths=PATHS)
    lives = [forecast.life_expectancy(age, years=YEARS).values[:, 0] for age in (0, 65)]
    return fit, seconds, np.percentile(np.hstack(lives), [5, 50, 95], axis=0)


def main(hmd):
    warnings.simplefilter("ignore", bm.Notice)
    bm.fit("adaptive", bm.read("sample", sex="male", ages=(70, 79)), progress=False)  # loads the libraries
    print(
        "| data | NUTS, s | R-hat | ESS | Laplace, s | times as fast | gap | flagged |\n" + "|---" * 8 + "|"
    )
    for region in ("LUX", "DNK", "ITA", "USA"):
        data = bm.read(hmd, region=region, sex="male", ages=(0, 100), years=(1970, 2019))
        (exact, slow, truth), (near, quick, found) = measure(data, "nuts"), measure(data, "laplace")
        gap, check = np.max(np.abs(found - truth) / (truth[2] - truth[0])), exact.diagnostics
        print(
            f"| {region} | {slow:.1f} | {check.max_rhat:.3f} | {check.min_ess_bulk:.0f} | {quick:.1f} "
            f"| {slow / quick:.1f} | {gap:.2f} | {exact.advice or near.advice or 'no'} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1])
