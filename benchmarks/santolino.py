"""Why two of Santolino's tables differ from ours, in plain NumPy.

    python benchmarks/santolino.py HMD_FOLDER

Table 3: his LC is fitted with all the ages from 100 pooled in the last row, and scored against age 100. His
LN-LC is scored on the log scale by its predictor, which is the plain SVD.
Table A7: other ways of projecting two indices, at every second origin.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

PERIODS = {
    "AUS": (1922, 2020), "BEL": (1945, 2020), "CAN": (1921, 2020), "FRATNP": (1921, 2020),
    "ITA": (1957, 2019), "JPN": (1947, 2021), "ESP": (1921, 2020), "GBR_NP": (1922, 2020),
    "USA": (1933, 2020),
}  # fmt: skip
PUBLISHED = Path(__file__).parents[1] / "notebooks/published/santolino-fit.csv"
BANDS = {"0-100": slice(None), "0-50": slice(51), "51-100": slice(51, None)}
WAYS = ("ARIMA(1,1,0)", "random walk", "rotated at random", "second index level", "second index zero")


def factors(log_rates, count):
    """The level, age profiles and indices by least squares. Cells with no deaths are filled in from them."""
    known = np.isfinite(log_rates)
    filled = np.where(known, log_rates, np.nanmean(np.where(known, log_rates, np.nan), axis=1, keepdims=True))
    for _ in range(1 if known.all() else 30):
        level = filled.mean(axis=1, keepdims=True)
        u, s, vt = np.linalg.svd(filled - level, full_matrices=False)
        profiles, indices = u[:, :count], s[:count, None] * vt[:count]
        filled = np.where(known, log_rates, level + profiles @ indices)
    return level, profiles, indices


def projected(log_rates, count, years, way=WAYS[0], rng=None):
    level, profiles, indices = factors(log_rates, count)
    if way == "rotated at random":
        mixing = rng.normal(size=(count, count))
        profiles, indices = profiles @ np.linalg.inv(mixing), mixing @ indices
    steps = np.diff(indices)
    centred = steps - steps.mean(axis=1, keepdims=True)
    memory = np.vecdot(centred[:, 1:], centred[:, :-1]) / np.vecdot(centred, centred) * (way != "random walk")
    later = steps.mean(axis=1, keepdims=True) + centred[:, -1:] * memory[:, None] ** np.arange(1, years + 1)
    later = indices[:, -1:] + later.cumsum(axis=1)
    if way.startswith("second index"):
        later[1] = indices[1, -1] if way.endswith("level") else 0
    return level + profiles @ later


def squares(observed, predicted):
    return np.nan_to_num((observed - predicted) ** 2, posinf=0)


def table_3(countries):
    paper = pd.read_csv(PUBLISHED).query("ages == '0-100' and measure == 'ssel'").set_index("region")
    wins = []
    print("SSEL of LC less that of LN-LC: in the paper, and with the oldest ages pooled")
    for region, data in countries.items():
        deaths, exposure = data.deaths.values[0], data.exposure.values[0]
        plain = np.log(deaths / exposure)[:101]
        pooled = np.vstack(
            [plain[:100], np.log(np.nansum(deaths[100:], axis=0) / np.nansum(exposure[100:], axis=0))]
        )
        sums = [squares(plain, a + b @ k).sum() for a, b, k in (factors(own, 1) for own in (pooled, plain))]
        print(f"{region:7} {paper.LC[region] - paper['LN-LC'][region]:.2f} {sums[0] - sums[1]:.2f}")
        for end in range(1991 - data.years[0], len(data.years)):
            later = plain[:, end:]
            lc, ln = (squares(later, projected(own[:, :end], 1, later.shape[1])) for own in (pooled, plain))
            wins.append([lc[ages].sum() < ln[ages].sum() for ages in BANDS.values()])
    print(
        "LC beats LN-LC on SSPEL at 0-100 and 0-50, against the paper's 33% and 57%:",
        np.mean(wins, axis=0)[:2],
    )


def table_a7(countries):
    rng, wins = np.random.default_rng(0), {way: [] for way in WAYS}
    for data in (own.select(ages=(0, 100)) for own in countries.values()):
        for origin in range(1990, data.years[-1], 2):
            past = data.select(years=(data.years[0], origin))
            later = np.log(data.central_rates().values[0][:, len(past.years) :])
            models = (bm.models.lee_carter(2, likelihood=kind) for kind in ("lognormal", "poisson"))
            fitted = [
                np.log(bm.fit(model, past, method="point").central_rates().values[0, 0]) for model in models
            ]
            for way in WAYS:
                ln, poisson = (squares(later, projected(own, 2, later.shape[1], way, rng)) for own in fitted)
                wins[way].append([ln[ages].sum() < poisson[ages].sum() for ages in BANDS.values()])
    shares = {way: 100 * np.mean(own, axis=0) for way, own in wins.items()} | {"the paper": [47, 51, 35]}
    print(f"LN2F beats P2F on SSPEL, %\n{pd.DataFrame(shares, list(BANDS)).T.round()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    read = {name: bm.read(sys.argv[1], region=name, sex="male", years=span) for name, span in PERIODS.items()}
    table_3(read)
    table_a7(read)
