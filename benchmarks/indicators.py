"""Time all indicators for 4000 draws x 101 ages x 50 years, then the model-effect design.

python benchmarks/indicators.py HMD_FOLDER
"""

import resource
import sys
import time

import bayesmort as bm


def main(folder):
    data = bm.read(folder, region="ESP", sex="male", ages=(0, 100), years=(1991, 2010))
    forecast = bm.fit("lc", data, method="point").forecast(2060, paths=4000)
    started = time.perf_counter()
    forecast.indicators()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"indicators: {time.perf_counter() - started:.1f} s, peak {peak:.2f} GB", flush=True)
    started = time.perf_counter()
    print(bm.model_effect(data.select(ages=(0, 99)), 2030, method="point", seed=1, progress=False))
    print(f"model effect: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main(sys.argv[1])
