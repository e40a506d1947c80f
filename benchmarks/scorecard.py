"""Score `adaptive` against every baseline and the UN's projections, in 28 countries from six origins.

The tables go ten years ahead, and then up to 40 years ahead from the first three origins.

    python benchmarks/scorecard.py DATA_FOLDER

DATA_FOLDER holds hmd/, hmd_more/ and official/un_wpp_e0_vintages.csv. Each finished fit's scores are kept
in --out, so a run can be stopped and resumed. They are kept by the model's name: after changing a model,
delete its folder there. --minutes 0 reports on what is finished.
"""

import argparse
import time
import warnings
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.errors import BayesmortError
from bayesmort.evaluation import scores as rules
from bayesmort.evaluation.scoring import score_forecast
from bayesmort.models import adaptive, named
from bayesmort.surfaces.surface import ArraySurface

TUNING = "AUS BEL BGR CZE ESP EST FIN GBR_NP IRL JPN LUX NOR POL"
HELD_OUT = "AUT CAN CHE DNK FRATNP HUN ITA LTU NLD PRT SVK SWE USA RUS TWN"
LARGE = "USA GBR_NP FRATNP NLD JPN SWE POL CAN ITA ESP"
LAST_SCORED = {1979: 2019, 1989: 2019, 1999: 2019, 2009: 2019, 2012: 2019, 2022: 2024}
# The youngest cohort that each origin can follow to age 100.
COHORT_AGE, INTEREST = {1979: 65, 1989: 70, 1999: 80}, 0.03
WINDOW, PATHS = 30, 500
BASELINES = {"lc": "poisson", "lee-miller": None, "hyndman-ullah": None}
TARGETS = {"e0": "0-99", "e65": "0-99", "log_rate": "50-89", "cohort_e": "0-99", "annuity": "0-99"}
# Each UN revision, beside the origin whose data it can have had.
REVISIONS = {2012: 2009, 2015: 2012}


def model_of(name):
    if name in BASELINES:
        # The baselines too are told which years were the pandemic's.
        return named(name).replace(likelihood=BASELINES[name], shock_years=adaptive().shock_years), "point"
    return adaptive(), "nuts" if name == "adaptive-nuts" else "laplace"


@cache
def record(folder, region, sex):
    source = folder / ("hmd_more" if region in ("RUS", "TWN") else "hmd")
    return bm.read(source, region=region, sex=sex, ages=(0, 99))


def score(name, data, origin):
    past = data.select(years=(max(origin - WINDOW + 1, data.years[0]), origin))
    future = data.select(years=(origin + 1, min(LAST_SCORED[origin], data.years[-1])))
    model, method = model_of(name)
    seed = zlib.crc32(f"{data.populations} {origin}".encode()) // 2
    draws = PATHS if method == "laplace" else None
    fit = bm.fit(model, past, method=method, draws=draws, seed=seed, cores=1, progress=False)
    forecast = fit.forecast(int(future.years[-1]), paths=PATHS)
    totals, _ = score_forecast(forecast, forecast, future, [(0, 99), (50, 89)])
    if origin in COHORT_AGE and COHORT_AGE[origin] + len(future.years) >= 100:
        totals = pd.concat([totals, cohort_scores(forecast, future, COHORT_AGE[origin])])
    return totals.assign(flagged=bool(fit.advice))


def cohort_scores(forecast, future, age):
    """Of the years lived up to age 100, and of an annuity on them, for those of this age after the origin."""
    steps = np.arange(100 - age)
    paths = forecast.central_rates(future.years[steps]).values[:, 0]
    rates = np.concatenate([paths, future.central_rates().values[:1, :, steps]])[:, age + steps, steps]
    alive = np.exp(-np.nan_to_num(rates).cumsum(axis=1))
    values = {"cohort_e": 0.5 + alive.sum(axis=1), "annuity": 1 + alive @ (1 + INTEREST) ** -(steps + 1.0)}
    rows = []
    for target, own in values.items():
        drawn, outcome = np.sort(own[:-1]), own[-1]
        found = {"crps": rules.crps(drawn, outcome), "bias": np.median(drawn) - outcome}
        found |= {f"coverage{level}": rules.covered(drawn, outcome, level) for level in (50, 90)}
        rows += [{"measure": f"{name}_{target}", "total": float(value)} for name, value in found.items()]
    return pd.DataFrame(rows).assign(ages="0-99", horizon=len(steps), weight=1.0)


def run(folder, out, names, regions, origins, minutes):
    deadline = time.monotonic() + 60 * minutes
    for name in names:
        (out / name).mkdir(parents=True, exist_ok=True)
        for region, sex, origin in ((r, s, o) for r in regions for s in ("female", "male") for o in origins):
            path = out / name / f"{region}-{sex}-{origin}.csv"
            if time.monotonic() >= deadline:
                return
            if path.exists() or (data := record(folder, region, sex)).years[-1] <= origin:
                continue
            try:
                scores = score(name, data, origin).assign(model=name, region=region, sex=sex, origin=origin)
            except BayesmortError as error:
                print(f"{name} fails for {path.stem}, which is left out for every model: {error}")
                continue
            scores.to_csv(path.with_suffix(".part"), index=False)
            path.with_suffix(".part").replace(path)


def finished(out, names):
    """The scores of the cases that all these models have finished."""
    cases = set.intersection(*({path.name for path in (out / name).glob("*.csv")} for name in names))
    if not cases:
        raise SystemExit("No case is finished by all the models.")
    scores = pd.concat(pd.read_csv(out / name / case) for name in names for case in sorted(cases))
    print(f"{len(cases)} cases. Fits flagged as doubtful:")
    print(scores.groupby(["model", "region", "sex", "origin"]).flagged.any().groupby("model").sum().to_dict())
    parts = [
        scores[(scores.measure == f"{measure}_{target}") & (scores.ages == ages)].assign(
            target=target, measure=measure
        )
        for target, ages in TARGETS.items()
        for measure in ("crps", "coverage90", "coverage50", "bias")
    ]
    return pd.concat(parts)


def table(scores, title):
    """The first model's calibration and every model's CRPS, by origin and pooled."""
    if scores.empty:
        return
    both = pd.concat([scores.astype({"origin": str}), scores.assign(origin="pooled")])
    sums = both.groupby(["measure", "target", "origin", "model"])[["total", "weight"]].sum()
    means = (sums.total / sums.weight).unstack("model")
    own, crps = scores.model.iloc[0], means.loc["crps"]
    shown = means[own].unstack("measure").drop(columns="crps").join(crps)
    if rivals := [name for name in BASELINES if name in crps]:
        shown["% on best baseline"] = (100 * (crps[own] / crps[rivals].min(axis=1) - 1)).round(1)
    print(f"\n{title}\n{shown.round(4).to_string()}")


def against_un(folder, scores):
    """Mean absolute errors of e0 in 2015-2019."""
    official = pd.read_csv(folder / "official" / "un_wpp_e0_vintages.csv").query("period_start == 2015")
    errors = scores[(scores.measure == "bias") & (scores.target == "e0")]
    errors = errors[(errors.origin + errors.horizon).between(2015, 2019)]
    for revision, origin in REVISIONS.items():
        own = errors[errors.origin == origin].groupby(["region", "sex", "model"]).total
        own = own.mean()[own.count() == 5].unstack("model")
        medians = official[official.vintage == revision].set_index(["region", "sex"])["median"]
        own = own.loc[own.index.intersection(medians.index)]
        if len(own):
            own[f"UN {revision}"] = [medians[key] - observed_e0(record(folder, *key)) for key in own.index]
            print(f"\ne0 of 2015-2019 from {origin}, {len(own)} populations: mean absolute error")
            print(own.abs().mean().round(3).to_string())


def observed_e0(data):
    return float(np.mean(ArraySurface(data).life_expectancy(years=range(2015, 2020))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out", "scorecard"))
    names = ["adaptive", *BASELINES]
    parser.add_argument("--models", nargs="+", default=names, choices=[*names, "adaptive-nuts"])
    parser.add_argument("--regions", nargs="+", default=f"{TUNING} {HELD_OUT}".split())
    parser.add_argument("--origins", nargs="+", type=int, default=list(LAST_SCORED), choices=LAST_SCORED)
    parser.add_argument("--minutes", type=float, default=np.inf, help="start no fit after this long")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    run(given.folder, given.out, given.models, given.regions, given.origins, given.minutes)
    scores = finished(given.out, given.models)
    scores = scores[scores.region.isin(given.regions) & scores.origin.isin(given.origins)]
    far, scores = scores[scores.horizon > 10], scores[scores.horizon <= 10]
    table(scores, "All countries")
    table(scores[scores.region.isin(TUNING.split())], "Tuning half")
    table(scores[scores.region.isin(HELD_OUT.split())], "Held-out half")
    table(scores[scores.region.isin(LARGE.split()) & (scores.origin == 2012)], "Ten large countries")
    table(scores[(scores.region == "RUS") & (scores.target == "e0")], "Russia")
    against_un(given.folder, scores)
    decade = (far.horizon - 1) // 10 * 10
    far = far.assign(
        origin=far.origin.astype(str) + ", " + (decade + 1).astype(str) + "-" + (decade + 10).astype(str)
    )
    table(far, "Far ahead, by origin and years ahead: all countries")
    table(far[far.region.isin(HELD_OUT.split())], "Far ahead: held-out half")


if __name__ == "__main__":
    main()
