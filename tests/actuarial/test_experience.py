"""Actual against expected deaths, rating factors, and the value of a scheme on its own basis."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.actuarial import BaseTable, ImprovementScale, read_records, sample_records

QUICK = {"method": "laplace", "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def nation():
    return bm.fit("p-one", bm.read("sample", ages=(50, 98)), method="point", seed=1)


@pytest.fixture(scope="module")
def records():
    """20,000 lives, among whom a dozen have an occupation of their own and all die at once."""
    found = sample_records(20_000)
    found.loc[:11, ["occupation", "status"]] = "pilot", "dead"
    return found


@pytest.fixture(scope="module")
def study(nation, records):
    factors = {"factors": ["pension", "occupation"], "bands": {"pension": [6000, 14000]}}
    return bm.experience(records, reference=nation, compare=True, **factors, **QUICK)


def flat_table(force):
    return [BaseTable("flat", "total", 2010, 0, np.full(120, -np.expm1(-force)))]


def test_expected_deaths_are_the_exposure_at_the_references_rates(nation, study):
    rates = nation.central_rates().isel(draw=0).to_dataframe().reset_index()
    cells = study.cells.merge(rates, on=["sex", "age", "year"]).query("age.between(70, 74)")
    found = study.actual_expected.query("level == '70-74'").set_index("weight")
    assert found.expected.tolist() == pytest.approx(
        [cells.exposure @ cells.m, cells.amount_exposure @ cells.m]
    )
    lives = found.loc["lives"]
    exact = stats.chi2.ppf([0.05, 0.95], 2 * lives.actual + np.array([0, 2])) / 2
    assert [lives.lower, lives.upper] == pytest.approx(exact / lives.expected)
    totals = study.actual_expected.query("weight == 'lives'").groupby("factor").actual.sum()
    assert totals.to_dict() == dict.fromkeys(totals.index, study.cells.deaths.sum())


def test_the_interval_by_amounts_is_as_wide_as_simulated_schemes_vary():
    rng = np.random.default_rng(0)
    pension, lifetimes = rng.lognormal(9, 0.9, 4000), rng.exponential(1 / 0.04, (2000, 4000))
    ratios = (lifetimes < 5) @ pension / (0.04 * np.minimum(lifetimes, 5) @ pension)
    columns = {"entry_age": 70.5, "exit_age": 70.5 + np.minimum(lifetimes[0], 5), "died": lifetimes[0] < 5}
    found = bm.experience(pd.DataFrame({"sex": "male", "pension": pension} | columns), base=flat_table(0.04))
    row = found.actual_expected.query("factor == 'all' and weight == 'amounts'").iloc[0]
    assert row.ratio == pytest.approx(ratios[0])
    assert row.upper - row.lower == pytest.approx(np.ptp(np.quantile(ratios, [0.05, 0.95])), rel=0.1)


def test_a_scale_improves_the_expected_deaths(records):
    scale = [ImprovementScale("flat", "total", pd.DataFrame({0: [0.02, 0.02]}, [0, 120]))]
    static, improved = (
        bm.experience(records[:2000], base=flat_table(0.001), scale=own).actual_expected.set_index("level")
        for own in ((), scale)
    )
    assert (improved.expected["2012"] / static.expected["2012"]).tolist() == pytest.approx(
        [0.98**2] * 2, 1e-4
    )


def test_planted_effects_are_recovered_and_a_thin_level_leans_on_the_rest(study, records):
    effects = study.fit.factor_effects().set_index("level")
    assert effects.multiple.manual / effects.multiple.office == pytest.approx(1.15 / 0.9, rel=0.07)
    planted = (records.pension**-0.25).groupby(pd.cut(records.pension, [0, 6000, 14000, np.inf])).mean()
    ends = effects.loc[["under 6000", "14000 and over"]]
    error = np.log(ends.multiple.iloc[1] / ends.multiple.iloc[0]) - np.log(planted.iloc[2] / planted.iloc[0])
    assert abs(error) < 3 * np.sqrt((1 / ends.deaths).sum())
    crude = study.actual_expected.query("weight == 'lives'").set_index("level").ratio
    assert 1 < effects.multiple.pilot < 0.9 * crude.pilot / crude["all"]
    assert effects.credibility.pilot < 0.6 < 0.95 < effects.credibility.manual


def test_loo_prefers_the_factors_that_were_planted(study):
    assert study.comparison.index[[0, -1]].tolist() == ["pension + occupation", "no factors"]


def test_each_member_is_valued_at_their_own_levels(study, tmp_path):
    study.fit.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(2013, paths=200)
    members = pd.DataFrame(
        {
            "sex": "male",
            "age": 70,
            "pension": [5999, 14000, 5999],
            "occupation": ["manual", "manual", "pilot"],
        }
    )
    found = bm.value(forecast, members, 2013, 0.02).members
    annuities = forecast.annuity(70, 0.02, [2013]).mean("draw").squeeze().to_series()
    regions = [("under 6000", "manual"), ("14000 and over", "manual"), ("under 6000", "pilot")]
    right = [annuities[f"pension {band} / occupation {work} male"] for band, work in regions]
    assert (found.value / found.pension).tolist() == pytest.approx(right)
    # The thin level's own uncertainty reaches the capital.
    risks = [bm.value(forecast, members[at : at + 1], 2013, 0.02).risks["parameter"] for at in (0, 2)]
    assert risks[1] > 2 * risks[0]
    with pytest.raises(bm.DataError, match="row 1.*'diver' is none of the fit's"):
        bm.value(forecast, members.assign(occupation="diver"), 2013, 0.02)
    with pytest.raises(bm.DataError, match="no column 'occupation'"):
        bm.value(forecast, members.drop(columns="occupation"), 2013, 0.02)


@pytest.mark.parametrize("groups", [{"age_groups": 5, "open_at": 90}, {"year_groups": 3}])
def test_a_reference_with_groups_gives_nearly_the_same_ratio(study, records, groups):
    reference = bm.fit("p-one", bm.read("sample", ages=(50, 99), **groups), method="point", seed=1)
    found = bm.experience(records, reference=reference, method="point")
    ratio = study.actual_expected.ratio[0]
    assert found.actual_expected.ratio[0] == pytest.approx(ratio, rel=0.015)
    fitted = found.fit.actual_to_expected()
    assert fitted.actual.sum() / fitted.expected.sum() == pytest.approx(ratio, rel=0.03)


def test_numeric_codes_are_levels_on_request(records):
    coded = read_records(records[:3000].assign(area=np.arange(3000) % 15), factors=["area"])
    with pytest.warns(bm.Notice, match="--bands area=none"):
        assert bm.experience(coded).cells.region.nunique() == 5
    assert bm.experience(coded, bands={"area": []}).cells.area_level.nunique() == 15


def test_cells_of_amounts_are_not_taken_for_counts():
    reference = bm.fit("lc", bm.read("sample", sex="male", ages=(60, 99)), method="point", seed=1)
    rates = reference.central_rates(range(2007, 2013)).values[0, 0, :30]
    rng, lives = np.random.default_rng(0), 400 * np.exp(-np.arange(30) / 12)[:, None].repeat(6, axis=1)

    def amounts():
        return np.vectorize(lambda n: rng.lognormal(np.log(1e4) - 0.32, 0.8, n).sum())(
            rng.poisson(lives * rates)
        )

    given = amounts()
    book = bm.MortalityData.from_arrays(
        given, 1e4 * lives, ages=range(60, 90), years=range(2007, 2013), sex="male"
    )
    row = bm.fit("relative", book, reference=reference, method="point").actual_to_expected().iloc[0]
    simulated = np.quantile([amounts().sum() for _ in range(300)], [0.05, 0.95]) / row.expected
    assert row.actual == pytest.approx(given.sum())
    assert row.upper - row.lower == pytest.approx(np.ptp(simulated), rel=0.2)


def test_no_nations_counts_are_taken_for_amounts(shared_data):
    from bayesmort.data.amounts import amount_per_death

    data = bm.read(shared_data / "hmd", sex="male", years=(1970, 2019))
    for label in data.populations:
        own = data.select(population=label)
        assert not any(map(amount_per_death, [own, own.regroup(age_groups=10, year_groups=10)]))


def test_pooled_years_against_a_yearly_reference():
    reference = bm.fit("lc", bm.read("sample", sex="male", ages=(60, 99)), method="point", seed=1)
    yearly = bm.read("sample", sex="male", ages=(65, 84), years=(2008, 2012))
    fits = [
        bm.fit("relative", data, reference=reference, method="point", seed=1)
        for data in (yearly, yearly.regroup(year_groups=5))
    ]
    assert [fit.actual_to_expected().ratio.item() for fit in fits] == pytest.approx([0.993] * 2, abs=0.004)
    member = pd.DataFrame({"sex": ["male"], "age": 70, "pension": 1})
    values = [bm.value(fit.forecast(2020, noise=False), member, 2013, 0.02).figures["mean"] for fit in fits]
    assert values[1] == pytest.approx(values[0], rel=0.003)
