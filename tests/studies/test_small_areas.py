"""Smoothed estimates, standardised rates, differences by age, and regions that are sums."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.data.wholes import summed_populations
from bayesmort.errors import DataError, Notice
from bayesmort.lifetable import life_table
from bayesmort.lifetable.chiang import direct_expectancy
from bayesmort.lifetable.standards import EUROPEAN, WHO
from bayesmort.surfaces import ArraySurface

AGES = np.array([0, 1, *range(5, 95, 5)])
RATES = np.where(AGES == 0, 0.004, 1e-4 + np.exp(-10.5 + 0.095 * (AGES + 2.5)))
EFFECTS = np.linspace(0.3, -0.3, 12)
REGIONS = [f"G{n}" for n in range(1, 13)]


def areas(people=3000.0, noise=True, whole=None):
    exposure = np.full((12, len(AGES), 1), people)
    deaths = exposure * (RATES * np.exp(EFFECTS[:, None]))[..., None]
    deaths, regions = np.random.default_rng(0).poisson(deaths) if noise else deaths, REGIONS
    if whole:
        deaths, exposure = (
            np.concatenate([own.sum(axis=0, keepdims=True), own]) for own in (deaths, exposure)
        )
        regions = [whole, *REGIONS]
    return bm.MortalityData.from_arrays(
        deaths, exposure, ages=AGES, years=[2019], region=regions, sex="male", open_age=True
    )


@pytest.fixture(scope="module")
def found():
    with pytest.warns(Notice, match="Utopia male holds the sum"):
        return bm.estimate(areas(whole="Utopia"), method="laplace", draws=500, seed=1, progress=False)


def test_one_year_gives_intervals_that_cover_and_rates_nearer_the_truth(found):
    truth = ArraySurface(areas(noise=False))
    own = found.overview.indicators.query("indicator == 'e0'")
    true = truth.life_expectancy().values.ravel()
    assert (
        (own.lower < true) & (true < own.upper)
    ).sum() >= 9  # of 12, which 90% intervals miss 3% of the time
    smoothed, observed = (
        float(np.abs(rates / truth.central_rates() - 1).mean())
        for rates in (found.fit.central_rates().mean("draw"), areas().central_rates())
    )
    assert smoothed < observed / 2
    assert found.fit.data.populations == [f"{region} male" for region in REGIONS]


def test_the_slope_index_is_the_weighted_regression_on_the_ranks(found):
    draws = found.overview.draws["e0"].values[..., 0]
    slopes = np.polyfit((np.arange(12) + 0.5) / 12, draws.T, 1)[0]
    row = found.slope_index(REGIONS).query("indicator == 'e0'").iloc[0]
    assert [row.lower, row["median"], row.upper] == pytest.approx(
        np.percentile(slopes, [5, 50, 95]), abs=1e-3
    )
    with pytest.raises(DataError, match="names each of them once"):
        found.slope_index(REGIONS[1:])


def test_a_fit_to_one_year_can_be_saved_and_forecast(found, tmp_path):
    found.fit.save(tmp_path / "fit.nc")
    e0 = bm.load(tmp_path / "fit.nc").forecast(2030).life_expectancy(years=[2020, 2030])[:, 0]
    assert e0.std("draw")[1] > e0.std("draw")[0] > found.overview.draws["e0"][:, 0].std()
    with pytest.raises(DataError, match="at least 4 years"):
        bm.fit("joint", found.fit.data, method="point")


def test_chiangs_standard_error_is_that_of_simulated_tables():
    exposure = np.full(len(AGES), 5000.0)
    deaths = np.random.default_rng(0).poisson(RATES * exposure, (20000, len(AGES)))
    values, errors = direct_expectancy(deaths, exposure, AGES, "male")
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.03)
    assert np.isnan(direct_expectancy(0 * exposure, exposure, AGES, "male")).all()


def test_standardised_rates_are_the_textbook_sums(write):
    assert (sum(EUROPEAN.sizes), sum(WHO.sizes)) == (100_000, 100_035)
    surface, m = ArraySurface(areas(noise=False)), RATES * np.exp(EFFECTS[0])
    european = [*EUROPEAN.sizes[:-2], 1000]
    assert surface.standardised_rate()[0, 0].item() == pytest.approx(m @ european)
    rows = "".join(f"{age},{size}\n" for age, size in zip(AGES, european[::-1], strict=True))
    own = surface.standardised_rate(write(f"age,population\n{rows}"))
    assert own[0, 0].item() == pytest.approx(m @ european[::-1])
    under_75 = ArraySurface(areas(noise=False).select(ages=(0, 74))).standardised_rate()
    assert under_75[0, 0].item() == pytest.approx(1e5 * np.average(m[:16], weights=european[:16]))


def test_single_ages_give_the_standardised_rate_of_their_groups():
    data = bm.read("sample", sex="male", years=(2012, 2012))
    single, grouped = (
        ArraySurface(own).standardised_rate("who").item() for own in (data, data.regroup(age_groups=5))
    )
    assert single == pytest.approx(grouped, rel=0.015)


def test_a_difference_is_put_at_the_ages_that_make_it():
    m = np.array([RATES, RATES * np.where(np.isin(AGES, [20, 70]), 2, 1)])[..., None]
    data = bm.MortalityData.from_rates(
        m, ages=AGES, years=[2019], region=["A", "B"], sex="male", open_age=True
    )
    surface, ends = ArraySurface(data), [("A male", 2019), ("B male", 2019)]
    parts = surface.decompose(*ends, closure="constant-force")[0]
    e0 = life_table(m[..., 0], AGES, sex="male").ex[:, 0]
    assert parts.sum().item() == pytest.approx(e0[0] - e0[1])
    assert parts.age[np.abs(parts) > 1e-9].values.tolist() == [20, 70]
    np.testing.assert_allclose(surface.decompose(*ends[::-1], closure="constant-force")[0], -parts)


def test_a_sum_is_neither_ranked_nor_counted_twice():
    data = areas(whole="Everywhere")
    assert (summed_populations(data), summed_populations(areas())) == (["Everywhere male"], [])
    surface = ArraySurface(data)
    assert surface.total().data.deaths.sum() == areas().deaths.sum()
    ranks = surface.overview().ranks()
    assert (set(ranks.region), set(ranks.among)) == (set(REGIONS), {12})


def test_a_region_as_large_as_the_others_is_not_their_sum():
    data = areas()
    deaths, exposure = data.deaths.values[[0, 10, 11]] * 1.0, data.exposure.values[:3].copy()
    deaths[0], exposure[0] = 2 * deaths[0], 2 * exposure[0]
    three = bm.MortalityData.from_arrays(
        deaths, exposure, ages=AGES, years=[2019], region=list("ABC"), open_age=True
    )
    assert summed_populations(three) == []


def test_the_command_writes_its_tables_and_answers_first(tmp_path):
    areas(whole="Total").to_frame().to_csv(tmp_path / "areas.csv", index=False)
    job = [
        "estimate",
        str(tmp_path / "areas.csv"),
        "--method",
        "laplace",
        "--draws",
        "200",
        "--order",
        "sorted",
    ]
    (tmp_path / "old.csv").write_text("a,b\n0,0\n85,1\n")
    (tmp_path / "old.toml").write_text('version = 1\nkind = "standard"\n[columns]\na = "age"\nb = "size"\n')
    job += ["--standard", str(tmp_path / "old.csv"), "--standard-recipe", str(tmp_path / "old.toml")]
    assert main([*job, "--split", "G12 male,G1 male 2019", "--out", str(tmp_path / "out")]) == 0
    tables = {file.stem: pd.read_csv(file) for file in (tmp_path / "out").glob("*.csv")}
    assert {"e0", "e65", "asdr"} <= set(tables["indicators"].indicator)
    assert (
        set(tables["ranks"].region)
        == set(tables["direct"].region)
        == set(tables["rates"].region)
        == set(REGIONS)
    )
    e0 = tables["indicators"].query("indicator == 'e0'").set_index("region")["mean"]
    assert tables["split_by_age"]["mean"].iloc[-1] == pytest.approx(e0["G12"] - e0["G1"], abs=0.01)
    asdr = tables["indicators"].query("indicator == 'asdr'")["mean"]
    assert (asdr > 5000).all()  # the user's standard has only people over 85
    assert tables["inequality"].query("indicator == 'e0'").lower.item() > 0
    assert "holds the sum of the other regions" in (tmp_path / "out/report.html").read_text()


def test_one_year_of_rates_alone_is_refused():
    rates = bm.MortalityData.from_rates(RATES[:, None], ages=AGES, years=[2019], open_age=True)
    with pytest.raises(DataError, match="only deaths and exposures can tell noise"):
        bm.estimate(rates)


@pytest.mark.parametrize(
    ("rows", "cause"), [("0,10\n5,\n10,30\n", "lacks the size"), ("0,10\n5,-1\n10,30\n", "not negative")]
)
def test_a_faulty_standard_is_refused(write, rows, cause):
    with pytest.raises(DataError, match=cause):
        ArraySurface(areas()).standardised_rate(write(f"age,population\n{rows}"))
