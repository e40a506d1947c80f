import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.lifetable import ArraySurface, saving, summarise, survey

AGES, YEARS = np.r_[0, 1, 5:90:5], np.arange(2000, 2010)


def regions(count, draws=60):
    """Both sexes of regions whose mortality rises with their number, with five projected years."""
    rng = np.random.default_rng(0)
    names = {"region": [f"R{n}" for n in range(count) for _ in "fm"], "sex": ["female", "male"] * count}
    level = np.exp(0.3 * np.repeat(np.arange(count), 2) + np.tile([0, 0.4], count))
    m = 2e-5 * np.exp(0.1 * AGES)[:, None] * level[:, None, None] * np.ones(len(YEARS))
    exposure = rng.uniform(1e3, 1e4, m[..., :5].shape)
    data = bm.MortalityData.from_arrays(
        m[..., :5] * exposure, exposure, ages=AGES, years=YEARS[:5], open_age=True, **names
    )
    like = data.central_rates().reindex(year=YEARS).expand_dims(draw=draws)
    return ArraySurface(data, like.copy(data=m * rng.lognormal(0, 0.03, (draws, 2 * count, 1, len(YEARS)))))


@pytest.fixture(scope="module")
def many():
    return regions(5)


def test_totals_are_weighted_by_exposures_and_the_last_go_on(many):
    weights = many.data.exposure.reindex(year=YEARS, method="ffill")
    expected = many.central_rates().weighted(weights).mean("population")
    np.testing.assert_allclose(many.total().central_rates()[:, 0], expected)
    by_sex = many.total("sex")
    assert by_sex.data.populations == ["all regions female", "all regions male"]
    males = many.central_rates()[:, 1::2].weighted(weights[1::2]).mean("population")
    np.testing.assert_allclose(by_sex.central_rates(population="all regions male")[:, 0], males)
    np.testing.assert_allclose(by_sex.data.deaths[1], many.data.deaths[1::2].sum("population"))
    assert many.total("region").data.populations[2] == "R2 total"
    districts = many.total({"R0": "A", "R1": "B", "R2": "B", "R3": "B", "R4": "B"})
    np.testing.assert_allclose(districts.central_rates()[:, :2], many.central_rates()[:, :2])


def test_the_total_of_observed_rates_is_the_observed_rate_of_the_total(many):
    total = ArraySurface(many.data).total()
    np.testing.assert_allclose(total.life_expectancy(), ArraySurface(total.data).life_expectancy())


def test_totals_keep_periods_of_five_years(many):
    counts = (many.data.deaths.values[:2], many.data.exposure.values[:2])
    data = bm.MortalityData.from_arrays(
        *counts, ages=AGES, years=range(1990, 2015, 5), region=["A", "B"], year_step=5
    )
    total = ArraySurface(data).total()
    assert total.data.time.step == 5
    np.testing.assert_allclose(total.central_rates()[0], total.data.central_rates())


def test_nobody_is_counted_twice(many):
    deaths, exposure = (
        np.r_[x[:2], [x[:2].sum(axis=0)]] for x in (many.data.deaths.values, many.data.exposure.values)
    )
    data = bm.MortalityData.from_arrays(
        deaths, exposure, ages=AGES, years=YEARS[:5], region="R", sex=["female", "male", "total"]
    )
    np.testing.assert_allclose(ArraySurface(data).total().data.deaths[0], deaths[2])
    assert len(ArraySurface(data).overview().contrasts().groupby(["first", "second"])) == 3


def test_totals_refuse_what_they_cannot_weigh(many):
    rates = bm.MortalityData.from_rates(
        many.data.central_rates().values[:2], ages=AGES, years=YEARS[:5], region=["A", "B"]
    )
    for call, message in (
        (lambda: ArraySurface(rates).total(), "rates only"),
        (lambda: many.total("age"), "by 'sex'"),
        (lambda: many.total({"R0": "A"}), "no group for R1"),
    ):
        with pytest.raises(bm.BayesmortError, match=message):
            call()
    assert ArraySurface(rates).overview().ranks().above_whole.isna().all()


def test_the_overview_reads_each_rate_once_and_agrees_with_the_single_calls(many, monkeypatch):
    monkeypatch.setattr(survey, "BLOCK_VALUES", 4000)
    read, original = [], many.central_rates
    with monkeypatch.context() as patch:
        patch.setattr(many, "central_rates", lambda *a, **k: read.append(found := original(*a, **k)) or found)
        overview = many.overview(80, ages=[60])
    assert len(read) > 10 and sum(block.size for block in read) == many.central_rates().size
    pd.testing.assert_frame_equal(
        overview.indicators.query("indicator not in ('e60', 'asdr')").reset_index(drop=True),
        many.indicators(80),
    )
    standardised = overview.indicators.query("indicator == 'asdr'")["mean"]
    np.testing.assert_allclose(standardised, many.standardised_rate().mean("draw").values.ravel())
    np.testing.assert_allclose(
        overview.rates.upper, many.central_rates().quantile(0.9, "draw").values.ravel()
    )
    gini = summarise(many.indicator("gini"), 80).lower.values.ravel()
    np.testing.assert_allclose(overview.indicators.query("indicator == 'gini'").lower, gini)
    for age in (0, 60, 65):
        xr.testing.assert_allclose(overview.draws[f"e{age}"], many.life_expectancy(age))
        xr.testing.assert_allclose(overview.wholes[f"e{age}"], many.total("sex").life_expectancy(age))


def test_a_few_populations_are_contrasted_in_all_pairs():
    few = regions(2)
    table = few.overview().contrasts()
    assert list(table) == ["first", "second", "indicator", "year", "mean", "median", "lower", "upper"]
    assert len(table) == 6 * 2 * len(YEARS)
    row = table.query("first == 'R0 male' and second == 'R1 female' and indicator == 'e65'")
    expected = few.contrast("R0 male", "R1 female", "e65").quantile(0.05, "draw")
    np.testing.assert_allclose(row.lower, expected, atol=1e-4)


def test_many_are_contrasted_by_sex_and_with_the_whole(many):
    overview = many.overview()
    pairs = set(overview.contrasts().set_index(["first", "second"]).index)
    assert len(pairs) == 5 + 10 and {("R3 female", "R3 male"), ("R3 male", "all regions male")} <= pairs
    assert set(overview.contrasts([("R1 male", "R4 male")]).second) == {"R4 male"}
    with pytest.raises(bm.DataError, match="No population 'R9 male'"):
        overview.contrasts([("R1 male", "R9 male")])


def test_ranks_are_within_a_sex_and_carry_their_uncertainty(many):
    ranks = many.overview().ranks(2009).query("indicator == 'e0' and sex == 'male'")
    assert ranks["median"].tolist() == [1, 2, 3, 4, 5] and set(ranks.among) == {5}
    assert ranks.above_whole.iloc[[0, -1]].tolist() == [1, 0]
    rates = many.central_rates()
    noise = np.random.default_rng(1).lognormal(0, 0.05, (60, 10, 1, 1))
    alike = ArraySurface(many.data, rates.copy(data=rates.values[:1, :1] * noise)).overview().ranks(2009)
    assert alike["mean"].mean() == pytest.approx(3) and (alike.upper - alike.lower).min() >= 3
    assert alike.above_whole.between(0.25, 0.75).all()


def test_a_population_without_young_ages_loses_only_what_needs_them(many):
    keep = np.ones(many.data.shape, bool)
    keep[3, :5] = False
    patchy = ArraySurface(many.data.with_mask(keep), many.central_rates())
    with pytest.warns(bm.Notice, match="R1 male"):
        e0 = patchy.life_expectancy()
    assert e0.isnull().any(["draw", "year"]).values.tolist() == [n == 3 for n in range(10)]
    ranks = patchy.overview().ranks(2009).query("sex == 'male'")
    assert ranks.groupby("indicator").among.max().to_dict() == {"e0": 4, "e65": 5}


def test_saved_draws_are_thinned_unless_all_are_asked_for(many, tmp_path, monkeypatch):
    rates = many.central_rates()
    monkeypatch.setattr(saving, "SAVED_VALUES", rates[:9].size)
    monkeypatch.setattr(saving, "BLOCK_VALUES", rates[:4].size)
    with pytest.warns(bm.Notice, match="9 of the 60 paths"):
        many.save(tmp_path / "thin.nc")
    xr.testing.assert_allclose(xr.load_dataarray(tmp_path / "thin.nc"), rates[::7])
    many.save_draws(tmp_path / "all.nc", "all")
    xr.testing.assert_allclose(xr.load_dataarray(tmp_path / "all.nc"), rates)
