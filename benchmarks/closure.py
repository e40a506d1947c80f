"""Learn the old-age closure from the Human Mortality Database, or validate it on held-out countries.

python benchmarks/closure.py learn HMD_FOLDER       rewrites bayesmort/lifetable/tail.csv
python benchmarks/closure.py validate HMD_FOLDER [MORE_FOLDERS]

Validation leaves out two countries at a time, learns from the other 24, and closes the tables of the two.
Countries in the folders that are not among the 26 are closed with the packaged coefficients.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

import bayesmort as bm
from bayesmort.lifetable import life_table, tail
from bayesmort.lifetable.closure import Closure
from bayesmort.lifetable.table import LAST_AGE

COUNTRIES = [
    "AUS", "AUT", "BEL", "BGR", "CAN", "CHE", "CZE", "DNK", "ESP", "EST", "FIN", "FRATNP", "GBR_NP",
    "HUN", "IRL", "ITA", "JPN", "LTU", "LUX", "NLD", "NOR", "POL", "PRT", "SVK", "SWE", "USA",
]  # fmt: skip
YEARS = tail.YEARS
AGES = np.arange(111)
LAST_KNOT, KNOTS, FOLDS = 105, 4, 6
# Grouping may widen the error of life expectancy at the closing age to this share of it, and no further.
LARGEST_ERROR = 0.1
# How far a rate lies from the regression when deaths are many. It keeps large countries from ruling the fit.
SCATTER = 0.05
CASES = [("cut", 75), ("cut", 80), ("cut", 85), ("cut", 90), ("cut", 100)]
CASES += [("open", 75), ("open", 80), ("open", 85), ("open", 90)]
Z90 = norm.ppf(0.95)


class Tables(NamedTuple):
    """A row for each country, sex and year."""

    keys: pd.DataFrame
    deaths: np.ndarray
    exposure: np.ndarray

    def where(self, chosen):
        chosen = np.asarray(chosen)
        return Tables(self.keys[chosen], self.deaths[chosen], self.exposure[chosen])

    def grouped(self, starts):
        """Rates of the groups that start at these ages. The last is open."""
        deaths, exposure = (np.add.reduceat(x, starts, axis=1) for x in (self.deaths, self.exposure))
        return deaths / np.where(exposure > 0, exposure, np.nan)

    def expectancy(self, age):
        """From all ages, pooled from the highest age up to 105 above which somebody died."""
        found = np.full(len(self.deaths), np.nan)
        for end in range(max(age, 95), 106):
            own = life_table(self.grouped(AGES[age : end + 1]), AGES[age : end + 1]).ex[:, 0]
            found = np.where(np.isfinite(own), own, found)
        return found


def read(folder, regions, years=YEARS):
    data = bm.read(folder, region=regions, sex=["female", "male"], years=years)
    deaths, exposure = (x.stack(row=["population", "year"]).T for x in (data.deaths, data.exposure))
    keys = pd.DataFrame({name: deaths[name].values for name in ("region", "sex", "year")})
    tables = Tables(keys, np.nan_to_num(deaths.values), np.nan_to_num(exposure.values))
    return tables.where((tables.exposure[:, :95] > 0).all(axis=1))


def poisson_regression(predictors, basis, deaths, exposure):
    """Coefficients (predictor, knot) of log rates that are linear in the predictors and between knots."""
    eta = np.log(deaths.sum(axis=0) + 1) - np.log(exposure.sum(axis=0) + 1) + np.zeros_like(deaths)
    products = predictors[:, :, None] * predictors[:, None, :]
    size = predictors.shape[1] * basis.shape[1]
    for _ in range(12):
        expected = exposure * np.exp(eta)
        damping = 1 / (1 + SCATTER**2 * expected)
        curvature = np.einsum(
            "xpq,xj,xk->pjqk", np.tensordot((expected * damping).T, products, 1), basis, basis
        )
        pull = predictors.T @ ((expected * eta + deaths - expected) * damping) @ basis
        found = np.linalg.solve(curvature.reshape(size, size), pull.ravel()).reshape(pull.shape)
        eta = predictors @ found @ basis.T
    return found


def predictors_of(tables, kind, age, width=1):
    """The predictors of tables in groups of this width, and those tables' last 20 years of age."""
    ages = np.arange(age - 20, age + 1, width)
    rates = tables.grouped(ages)
    anchors = tail.anchor_rates(rates[:, :-1], ages, age)
    open_rate = rates[:, -1] if kind == "open" else None
    female, male = (tail.predictors(anchors, age, sex, open_rate) for sex in ("female", "male"))
    return np.where((tables.keys.sex == "male").values[:, None], male, female), rates[:, :-1], ages[:-1]


def learn_one(tables, kind, age):
    """The rows of tail.csv for one closing age."""
    lived = tables.expectancy(age)
    usable = np.isfinite(predictors_of(tables, kind, age)[0].sum(axis=1) + lived)
    lived, tables = lived[usable], tables.where(usable)
    predictors = predictors_of(tables, kind, age)[0]
    used = predictors if kind == "open" else predictors[:, :-1]

    # At the last age the rate is 1, the limit of Kannisto's law, whatever the predictors.
    count = KNOTS if age <= 90 else KNOTS - 1 if age <= 95 else KNOTS - 2
    knots = np.append(np.linspace(age, LAST_KNOT, count).round().astype(int), LAST_AGE)
    basis = np.column_stack([np.interp(AGES[age:-1], knots, one) for one in np.eye(count + 1)[:-1]])
    deaths, exposure = tables.deaths[:, age:-1], tables.exposure[:, age:-1]
    blank = pd.DataFrame(0.0, range(count + 1), [*tail.PREDICTORS, *tail.ERRORS.values()]).assign(age=knots)

    def fitted(rows):
        frame = blank.copy()
        found = poisson_regression(used[rows], basis, deaths[rows], exposure[rows])
        frame.iloc[:count, : len(found)] = found.T
        return frame

    # The error is measured on countries that were left out of the fit.
    fold = pd.factorize(tables.keys.region)[0] % FOLDS
    without = [tail.Tail.from_knots(fitted(fold != number)) for number in range(FOLDS)]
    above = np.arange(age, LAST_AGE + 1)

    def held_out(predictors):
        return np.choose(fold[:, None], [one.rates(predictors) for one in without])

    # Its age profile is the one that goes with a miss in life expectancy at the closing age.
    miss = np.log(life_table(held_out(predictors), above).ex[:, 0] / lived)
    profile = poisson_regression(np.column_stack([used, miss / miss.std()]), basis, deaths, exposure)[-1]
    profile = np.append(np.maximum(profile, 0.01), 0)
    # Its size lets the 90% interval of life expectancy 20 years below that age hold 90% of the full
    # tables' values. For grouped ages it therefore takes in the error of the grouping as well.
    frame, truth = fitted(fold >= 0), tables.expectancy(age - 20)
    for width, column in tail.ERRORS.items():
        grouped, rates, ages = predictors_of(tables, kind, age, width)
        upper, central, lower = (
            life_table(
                np.hstack([rates, held_out(grouped) * np.exp(z * np.interp(above, knots, profile))]),
                np.append(ages, above),
            ).ex[:, 0]
            for z in (-1, 0, 1)
        )
        spread = np.where(upper > lower, (upper - lower) / 2, np.nan)  # none, if nobody reaches the age
        size = np.nanquantile(np.abs(central - truth) / spread, 0.9) / Z90
        frame[column] = profile * (size if width == 1 else min(size, max(1, LARGEST_ERROR / miss.std())))
    return frame.assign(table=kind, closing_age=age)[["table", "closing_age", "age", *blank.columns[:-1]]]


def learn(tables, cases):
    return pd.concat([learn_one(tables, kind, age) for kind, age in cases], ignore_index=True)


def misses(tables, tails, years_on=0):
    """e65 of each closed table less the full table's, and whether the 90% interval holds the latter."""
    found = []
    for sex in ("female", "male"):
        own = tables.where(tables.keys.sex == sex)
        truth = own.expectancy(65)
        for kind, age in CASES:
            for width in (1, 5, 10) if age % 10 == 5 else (1, 5):
                ages = np.arange(65, age + 1, width)
                widths = np.append(np.diff(ages), np.inf)
                informed = np.isfinite(widths) | (kind == "open")
                closure = Closure(ages, widths, informed, sex, tails=tails)
                rates = own.grouped(ages)
                far = Z90 * closure.widening(own.keys.year.values + years_on)
                upper, central, lower = (
                    life_table(*closure.close(rates, z)).ex[:, 0] for z in (-far, 0, far)
                )
                old = Closure(ages, widths, informed, sex, "constant-force" if kind == "open" else "kannisto")
                classical = life_table(*old.close(np.maximum(rates, 1e-3))).ex[:, 0]
                found.append(
                    own.keys.assign(
                        table=kind, age=age, width=width, miss=central - truth, classical=classical - truth,
                        held=(lower <= truth) & (truth <= upper), z=(central - truth) / (upper - lower),
                    )
                )  # fmt: skip
    return pd.concat(found, ignore_index=True).dropna(subset="miss")


def show(title, found):
    table = found.groupby(["table", "age", "width"]).agg(
        tables=("miss", "size"),
        bias=("miss", "mean"),
        rmse=("miss", lambda miss: np.sqrt((miss**2).mean())),
        within_03=("miss", lambda miss: (miss.abs() <= 0.3).mean()),
        coverage90=("held", "mean"),
        classical_rmse=("classical", lambda miss: np.sqrt((miss**2).mean())),
    )
    print(f"\n{title}\n{table.round(3).to_string()}")


def validate(folder, *more):
    tables = read(folder, COUNTRIES)
    folds = []
    for first in range(13):
        left_out = tables.keys.region.isin(COUNTRIES[first::13])
        folds.append(misses(tables.where(left_out), tail.tails_of(learn(tables.where(~left_out), CASES))))
    found = pd.concat(folds)
    show(f"Held-out countries, {YEARS[0]}-{YEARS[1]}", found)
    show("Held-out countries, 2010-2019", found[found.year >= 2010])
    show("Held-out countries, 2019", found[(found.year == 2019) & (found.width == 1)])
    errors = found.query("width == 1 and age == 85").pivot(
        index=["table", "region", "year"], columns="sex", values="z"
    )
    print(f"\nCorrelation of the two sexes' errors at 85: {errors.female.corr(errors.male):.2f}")
    earlier = tail.tails_of(learn(read(folder, COUNTRIES, (1970, 1989)), CASES))
    for years_on, how in ((0, "not widened"), (30, "widened as a forecast is")):
        found = misses(tables.where(tables.keys.year >= 2010), earlier, years_on)
        show(f"Learned from 1970-1989 and used on 2010-2019, {how}", found[found.width == 1])
    others = []
    for place in (folder, *more):
        codes = {path.name.split(".")[0] for path in Path(place).glob("*.Deaths_1x1.txt")}
        if codes := sorted(codes - {*COUNTRIES, "GBRTENW"}):  # England and Wales is most of GBR_NP
            others.append(misses(read(place, codes), tail.learned_tails()))
    if others:
        found = pd.concat(others)
        show(f"Never learned from: {', '.join(found.region.unique())}", found[found.width == 1])


def write(folder):
    ages = range(tail.YOUNGEST, tail.OLDEST + 1)
    frame = learn(read(folder, COUNTRIES), [("cut", a) for a in ages] + [("open", a) for a in ages[:-1]])
    heading = (
        f"# Learned by benchmarks/closure.py from {len(COUNTRIES)} countries, {YEARS[0]}-{YEARS[1]}, of the "
        "Human Mortality Database (www.mortality.org, CC BY 4.0).\n"
    )
    tail.FILE.write_text(heading + frame.round(5).to_csv(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.Notice)
    {"learn": write, "validate": validate}[sys.argv[1]](*sys.argv[2:])
