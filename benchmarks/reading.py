"""Time and memory of reading an HMD folder, and of refusing oversized input.

Usage: python benchmarks/reading.py HMD_FOLDER [REGION]
"""

import gzip
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import bayesmort as bm
from bayesmort.data import limits


def report(label: str, job: Callable[[], object]) -> None:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{label:28} median {statistics.median(seconds):5.2f} s, peak so far {peak:.0f} MB")


def refuse(path: Path) -> None:
    try:
        bm.read(path)
    except bm.DataError:
        return
    raise SystemExit(f"{path} was not refused")


def main(folder: str, region: str = "ITA") -> None:
    warnings.simplefilter("ignore", bm.Notice)
    bm.read("sample")  # start-up: pandas and xarray finish importing on first use
    report(f"one region ({region})", lambda: bm.read(folder, region=region))
    with tempfile.TemporaryDirectory() as scratch:
        stray, bomb = Path(scratch, "stray.csv"), Path(scratch, "bomb.csv.gz")
        stray.write_text("age,year,deaths,exposure\n0,2019,1,10\n0,20190,1,10\n")
        bomb.write_bytes(gzip.compress(bytes(10**7)) * (limits.MAX_UNPACKED_BYTES // 10**7 + 1))
        report("refuse the year 20190", lambda: refuse(stray))
        report("refuse an oversized gzip", lambda: refuse(bomb))
    report("the whole folder", lambda: bm.read(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
