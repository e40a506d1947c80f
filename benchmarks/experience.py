"""Experience studies: their speed, and their intervals in simulated schemes.

    python benchmarks/experience.py speed
    python benchmarks/experience.py ratios --schemes 1000
    python benchmarks/experience.py liability --schemes 200

A simulated scheme has 5,000 men, observed in 2008-2012. Their mortality is 90% of the Danish men's at the
median pension, and 16% lower with each doubling of it.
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
from bayesmort.actuarial.basis import Basis

LIVES, FIRST, YEARS, INTEREST = 5000, 2008, 5, 0.02
VALUATION, LONGEST_LIFE, PATHS = FIRST + YEARS, 57, 400


def speed() -> None:
    """Print the seconds and the peak memory of the whole command, for records over ten years."""
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            records = bm.actuarial.sample_records(count)
            # Entries move back by two years, so that the records span ten.
            records["entry_date"] = records["entry_date"].replace("2005-01-01", "2003-01-01")
            records.to_csv(file := Path(folder) / "records.csv", index=False)
            started = time.perf_counter()
            command = [sys.executable, "-m", "bayesmort", "experience", file, "--out", folder]
            subprocess.run(command, check=True, capture_output=True)
        memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print(f"{count:,} records: {time.perf_counter() - started:.1f} s, {memory:.2f} GB")


class Scheme:
    """One simulated scheme, whose rates are the nation's (year, age) times each member's `multiple`."""

    def __init__(self, rates: np.ndarray, rng: np.random.Generator) -> None:
        pension = rng.lognormal(np.log(10_000), 0.8, LIVES).round()
        multiple = 0.9 * (pension / 10_000) ** -0.25
        age_in_months = (12 * rng.triangular(60, 63, 92, LIVES)).astype(int)
        months = np.arange(12 * YEARS)
        hazards = multiple[:, None] * rates[months // 12, (age_in_months[:, None] + months) // 12] / 12
        allowed = rng.exponential(size=LIVES)
        lived = np.clip((allowed[:, None] - hazards.cumsum(axis=1)) / hazards + 1, 0, 1)
        is_dead, suffered = lived[:, -1] < 1, (lived * hazards).sum(axis=1)
        self.ratio_by_amounts = pension @ suffered / (pension @ (suffered / multiple))
        self.records = pd.DataFrame(
            {
                "sex": "male",
                "date_of_birth": FIRST - age_in_months / 12,
                "entry_date": float(FIRST),
                "exit_date": FIRST + lived.sum(axis=1) / 12,
                "status": np.where(is_dead, "dead", "alive"),
                "pension": pension,
            }
        )
        members = {"sex": "male", "age": age_in_months // 12 + YEARS, "pension": pension}
        self.members, self.multiple = pd.DataFrame(members)[~is_dead], multiple[~is_dead]

    def survival(self, future: np.ndarray) -> np.ndarray:
        """Each member's chance (member, year) of being paid, at the nation's future rates (year, age)."""
        ahead = np.arange(LONGEST_LIFE)
        ages = np.minimum(self.members["age"].to_numpy()[:, None] + ahead, 120)
        hazards = self.multiple[:, None] * future[ahead, ages]
        return np.exp(hazards - hazards.cumsum(axis=1))

    def cost(self, paid: np.ndarray) -> float:
        """The present value of a pension in each of these years (member, year)."""
        return float(self.members["pension"] @ paid @ (1 + INTEREST) ** -np.arange(LONGEST_LIFE))


def national_rates() -> tuple[bm.Fit, np.ndarray, np.ndarray]:
    """The reference, its typical rates (year, age) in the study, and its future ones (path, year, age)."""
    data = bm.read("sample", sex="male", ages=(60, 98), years=(1983, 2012))
    nation = bm.fit("lc", data, method="laplace", seed=1, progress=False)
    past = np.zeros((YEARS, 121))
    past[:, data.ages] = np.exp(np.log(nation.central_rates(FIRST + np.arange(YEARS))).mean("draw"))[0].T
    basis = Basis(nation.forecast(VALUATION, paths=1000, seed=2), VALUATION, VALUATION + LONGEST_LIFE)
    return nation, past, -np.log1p(-np.minimum(basis.q(0, basis.years), 1 - 1e-9))


def ratios(schemes: int) -> None:
    """Print the coverage of the 90% interval of actual against expected by amounts."""
    nation, past, _ = national_rates()
    covered = []
    for number in range(schemes):
        scheme = Scheme(past, np.random.default_rng(number))
        study = bm.experience(scheme.records, reference=nation, method="point", progress=False)
        row = study.actual_expected.query("weight == 'amounts' and factor == 'all'").iloc[0]
        covered.append(row.lower <= scheme.ratio_by_amounts <= row.upper)
    print(f"{schemes} schemes: coverage {np.mean(covered):.1%}")


def liability(schemes: int) -> None:
    """Print the bias of the value, and how often its 90% interval covers the cost in one random future."""
    nation, past, futures = national_rates()
    rows = []
    for number in range(schemes):
        rng = np.random.default_rng(number)
        scheme = Scheme(past, rng)
        true_mean = np.mean([scheme.cost(scheme.survival(future)) for future in futures])
        alive = scheme.survival(futures[number % len(futures)])
        cost = scheme.cost(alive > rng.random((len(alive), 1)))
        for name, factors in (("with bands", ["pension"]), ("without", [])):
            options = {"method": "laplace", "seed": number, "progress": False}
            fit = bm.experience(scheme.records, reference=nation, factors=factors, **options).fit
            found = bm.value(
                fit.forecast(VALUATION, paths=PATHS), scheme.members, VALUATION, INTEREST
            ).figures
            is_covered = found["lower"] <= cost <= found["upper"]
            rows.append({"factors": name, "error": found["mean"] / true_mean - 1, "covered": is_covered})
        if (number + 1) % 50 == 0 or number + 1 == schemes:
            table = 100 * pd.DataFrame(rows).groupby("factors").agg(["mean", "sem"])
            print(f"{number + 1} schemes, in percent:", table.round(2), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "ratios", "liability"])
    parser.add_argument("--schemes", type=int, default=200)
    arguments = parser.parse_args()
    for category in (bm.Notice, bm.ConvergenceWarning):
        warnings.simplefilter("ignore", category)
    if arguments.what == "speed":
        speed()
    else:
        {"ratios": ratios, "liability": liability}[arguments.what](arguments.schemes)
