"""The one-year figure of `value` against real refits.

    python benchmarks/one_year.py --model adaptive --long-term-rate 1.5

It adds a simulated year to 20 years of Danish data, fits again and values a man's annuity again, many times
over. `joint` fits both sexes. `relative` fits a tenth of the men, against an `lc` that is refitted too.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.actuarial.valuation.learning import next_exposure
from bayesmort.streams import stream

AGE, INTEREST, YEAR, CLOSURE = 65, 0.02, 2013, "learned-central"
BOOKS_SHARE = 0.1


def like(data: bm.MortalityData, deaths: np.ndarray, exposure: np.ndarray) -> bm.MortalityData:
    """Other counts (population, age, year) for the same populations, ages and first year."""
    years = data.years[0] + np.arange(deaths.shape[-1])
    sexes = data.observed.sex.values.tolist()
    return bm.MortalityData.from_arrays(deaths, exposure, ages=data.ages, years=years, sex=sexes)


def next_deaths(forecast: bm.Forecast) -> np.ndarray:
    """(draw, population, age, 1), from the streams of `value`: each refit sees what its path was told."""
    data, exposure = forecast.data, next_exposure(forecast.data)
    deaths = [
        forecast.deaths(
            exposure.sel(population=[label]), stream(forecast.seed, "next year", data.digest, label)
        )
        for label in data.populations
    ]
    return np.concatenate(deaths, axis=1)


def a_year_longer(data: bm.MortalityData, deaths: np.ndarray) -> bm.MortalityData:
    """The data with one more year's deaths."""
    exposure = np.concatenate([data.central_exposure, next_exposure(data)], axis=-1)
    return like(data, np.concatenate([data.deaths, deaths], axis=-1), exposure)


@dataclass
class Study:
    """One model's annuity, before and after a year."""

    model: str
    method: str
    long_term_rate: float | None
    paths: int
    refits: int

    def forecast(self, data: bm.MortalityData, nation: bm.MortalityData | None = None) -> bm.Forecast:
        """Of the data, relative to the nation if there is one."""
        options = {"method": self.method, "seed": 1, "progress": False, "cores": 1}
        reference = bm.fit("lc", nation, **options) if nation else None
        fit = bm.fit(self.model, data, reference=reference, **options)
        return fit.forecast(YEAR + 1, paths=self.paths, shocks=False, long_term_rate=self.long_term_rate)

    def first_forecast(self) -> bm.Forecast:
        """Of the real data."""
        sexes = ["female", "male"] if self.model == "joint" else "male"
        real = bm.read("sample", sex=sexes, ages=(AGE, 94), years=(YEAR - 20, YEAR - 1))
        deaths, exposure = real.deaths.values.round(), real.central_exposure.values
        nation = like(real, deaths, exposure)
        if self.model != "relative":
            return self.forecast(nation)
        thinned = np.random.default_rng(0).binomial(deaths.astype(int), BOOKS_SHARE)
        return self.forecast(like(real, thinned, BOOKS_SHARE * exposure), nation)

    def run(self) -> None:
        """Print how far next year's deaths move the best estimate: as `value` has it, and by refits."""
        forecast = self.first_forecast()
        member = pd.DataFrame({"sex": ["male"], "age": AGE, "pension": 1.0})
        valuation = bm.value(forecast, member, YEAR, INTEREST, closure=CLOSURE)
        before, revisions = valuation.figures["mean"], valuation.draws.revision.values
        seen = [(source.data, next_deaths(source)) for source in forecast.learned_from()]

        def refitted(path: int) -> float:
            later = self.forecast(*(a_year_longer(data, deaths[path]) for data, deaths in seen))
            annuities = later.annuity(AGE, INTEREST, [YEAR], closure=CLOSURE)
            return annuities.isel(population=-1).mean().item() - before

        chosen = np.arange(self.refits) * self.paths // self.refits
        both = pd.DataFrame({"value": revisions[chosen], "refits": [refitted(path) for path in chosen]})
        print(f"{self}: worth {before:.3f}", both.agg(["mean", "std"]).round(4), sep="\n")
        print(f"correlation {both.corr().iloc[0, 1]:.3f}")
        # The 99.5% point of so few refits is noise, so the paths around that point are refitted as well.
        tail = np.argsort(revisions)[int(0.995 * self.paths) + np.arange(-4, 5)]
        by_refits = np.mean([refitted(path) for path in tail])
        print(f"99.5% point: value {revisions[tail].mean():.4f}, refits {by_refits:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="lc")
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--long-term-rate", type=float)
    parser.add_argument("--paths", type=int, default=8000)
    parser.add_argument("--refits", type=int, default=20)
    for category in (bm.Notice, bm.ConvergenceWarning):
        warnings.simplefilter("ignore", category)
    Study(**vars(parser.parse_args())).run()
