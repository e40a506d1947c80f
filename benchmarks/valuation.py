"""The speed of `value` on a made-up scheme, with a fit of both sexes from age 50 or below.

python benchmarks/valuation.py FIT.nc --members 100000
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bayesmort as bm
from bayesmort.actuarial import sample_members

INTEREST = 0.02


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit")
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--frequency", type=int, default=12)
    speed(**vars(parser.parse_args()))
