"""Why two of Santolino's tables differ from ours, in plain NumPy.

    python benchmarks/santolino.py HMD_FOLDER

Table 3: his LC is fitted with all the ages from 100 pooled in the last row, and scored against age 100. His
LN-LC is scored on the log scale by its predictor, which is the plain SVD.
Table A7: other ways of projecting two indices, at every second origin. No central projection gives his
shares. Two ways that add chance to the forecast both come near them.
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
WAYS = {
    "ARIMA(1,1,0)": {},
    "random walk": {"random_walk": True},
    "mixed at random": {"mixed": True},
    "second index level": {"second": "level"},
    "second index zero": {"second": "zero"},
    "one simulated path": {"simulated": True},
    "mixed, and second index level": {"mixed": True, "second": "level"},
}
REPEATS = 20
MEASURES = ("sspel", "sspe", "sappel", "sappe")
TABLE_A7 = np.array([[47, 37, 40, 46], [51, 54, 51, 51], [35, 37, 36, 36]])  # band, measure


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


def projected(fit, years, rng=None, *, random_walk=False, mixed=False, second=None, simulated=False):
    """Future log rates from the result of `factors`. By default, each index's central ARIMA(1,1,0)."""
    level, profiles, indices = fit
    if mixed:  # the same fitted rates, as a solver with a random start and no constraints might give them
        mixing = rng.normal(size=(len(indices), len(indices)))
        profiles, indices = profiles @ np.linalg.inv(mixing), mixing @ indices
    steps = np.diff(indices)
    drift = steps.mean(axis=1)
    centred = steps - drift[:, None]
    memory = 0 if random_walk else np.vecdot(centred[:, 1:], centred[:, :-1]) / np.vecdot(centred, centred)
    innovation_sd = centred.std(axis=1) * np.sqrt(1 - memory**2)
    departure, later_steps = centred[:, -1], []
    for _ in range(years):
        departure = memory * departure + (rng.normal(0, innovation_sd) if simulated else 0)
        later_steps.append(drift + departure)
    later = indices[:, -1:] + np.cumsum(later_steps, axis=0).T
    if second:
        later[1] = indices[1, -1] if second == "level" else 0
    return level + profiles @ later


def squares(observed, predicted):
    return np.nan_to_num((observed - predicted) ** 2, posinf=0)


def errors(observed, predicted):
    """The sums (band, measure) for log rates (age, year)."""
    gap = predicted - observed
    cells = [gap**2, (np.exp(predicted) - np.exp(observed)) ** 2, abs(gap / observed), abs(np.expm1(gap))]
    by_age = np.nan_to_num(cells, posinf=0).sum(axis=2)
    return np.array([by_age[:, ages].sum(axis=1) for ages in BANDS.values()])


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
            fits = (factors(own[:, :end], 1) for own in (pooled, plain))
            lc, ln = (squares(later, projected(fit, later.shape[1])) for fit in fits)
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
            fits = [factors(own, 2) for own in fitted]
            for way, options in WAYS.items():
                is_random = "mixed" in options or "simulated" in options
                for _ in range(REPEATS if is_random else 1):
                    forecasts = (projected(fit, later.shape[1], rng, **options) for fit in fits)
                    ln, poisson = (errors(later, forecast) for forecast in forecasts)
                    wins[way].append(ln < poisson)
    shares = {way: 100 * np.mean(own, axis=0) for way, own in wins.items()} | {"the paper": TABLE_A7}
    table = pd.DataFrame({way: own[:, MEASURES.index("sspel")] for way, own in shares.items()}, list(BANDS)).T
    table["RMS gap"] = [np.sqrt(np.mean((own - TABLE_A7) ** 2)) for own in shares.values()]
    print(f"LN2F beats P2F on SSPEL, %; and the gap to the paper over all 12 shares\n{table.round()}")
    ours, theirs = shares["ARIMA(1,1,0)"].ravel(), TABLE_A7.ravel()
    slope, intercept = np.polyfit(ours, theirs, 1)
    correlation = np.corrcoef(ours, theirs)[0, 1]
    print(f"The paper's shares are {intercept:.0f} + {slope:.2f} x ours, with correlation {correlation:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    read = {name: bm.read(sys.argv[1], region=name, sex="male", years=span) for name, span in PERIODS.items()}
    table_3(read)
    table_a7(read)
