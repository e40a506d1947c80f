"""Time and peak memory of the error-scale backtest and of LOO at full size.

python benchmarks/evaluation.py HMD_FOLDER {error-scale,loo}
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from convergence import EUROPE

import bayesmort as bm

NINE = "AUS,BEL,CAN,FRATNP,ITA,JPN,ESP,GBR_NP,USA"
JOB = Path(__file__).parents[1] / "models" / "error-scale.toml"


def bayesmort(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "bayesmort", *map(str, arguments)], check=True)


def loo(hmd: str, out: Path) -> None:
    """The fit runs in another process, so that this one's peak memory is that of LOO."""
    cells = ["--region", EUROPE, *["--sex", "male", "--ages", "20-89", "--years", "1974-1998"]]
    bayesmort(
        "fit",
        hmd,
        *cells,
        *["--model", "p-common", "--draws", "1000", "--chains", "4", "--seed", "1"],
        "--out",
        out / "f.nc",
    )
    started = time.perf_counter()
    fit = bm.load(out / "f.nc")
    elpd = bm.evaluation.pointwise_elpd(fit).elpd_loo.sum()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    seconds = time.perf_counter() - started
    print(f"LOO {elpd:.0f} of {fit.n_cells} cells x {fit.n_draws} draws: {seconds:.0f} s, {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd")
    parser.add_argument("job", choices=["error-scale", "loo"])
    asked = parser.parse_args()
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        if asked.job == "loo":
            loo(asked.hmd, Path(out))
        else:
            bayesmort("run", JOB, asked.hmd, "--region", NINE, "--out", out)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"{asked.job}: {time.perf_counter() - started:.0f} s in all; largest subprocess {peak:.2f} GB")


if __name__ == "__main__":
    main()
