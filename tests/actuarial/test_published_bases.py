"""Base tables, scales and their adjustments, against published values and sums by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymort
import pytest

import bayesmort as bm
from bayesmort.actuarial import BaseTable, ImprovementScale, read_base_tables, read_scales

SOA = Path(pymort.__file__).parent / "table_xml"
AGES = np.arange(121)
GOMPERTZ = np.append(np.minimum(0.01 * np.exp(0.1 * (AGES[:-1] - 65)), 0.6), 1)


def men(ages, **columns):
    return pd.DataFrame({"sex": "male", "age": ages, "pension": 1.0} | columns)


def table(q=GOMPERTZ, sex="total", year=2020, **more):
    return [BaseTable("made up", sex, year, 0, q, **more)]


def values(members, forecast=None, year=2020, interest=0.03, **options):
    paths = {} if forecast else {"paths": 10}
    return bm.value(forecast, members, year, interest, **paths, **options).members.value.to_numpy()


def alive(q):
    """The chance of being alive at each whole year from now, at these yearly q."""
    return np.cumprod([1, *(1 - np.minimum(q, 1))])


def annuity(q, interest=0.03, first=0):
    return (alive(q) * (1 + interest) ** -np.arange(len(q) + 1.0))[first:].sum()


@pytest.fixture(scope="module")
def rp2014():
    return {
        "base": read_base_tables(SOA / "t3123.xml", 2014, sheet="2"),
        "scale": read_scales(SOA / "t3135.xml"),
    }


@pytest.fixture(scope="module")
def forecast(couple_fit):
    return couple_fit.forecast(2013, paths=300)


@pytest.mark.parametrize(
    ("frequency", "right"), [(1, [11.9318, 9.1578, 5.9380]), (12, [11.4671, 8.6922, 5.4716])]
)
def test_rp2014_with_mp2014(rp2014, frequency, right):
    found = values(men([65, 75, 85]), year=2014, interest=0.06, frequency=frequency, **rp2014)
    assert found.round(4).tolist() == right


def test_with_a_fit_the_median_follows_the_scale_and_the_spread_is_the_fits(rp2014, forecast):
    published = bm.projected_tables(None, last=2040, **rp2014).q.q
    median, light = (
        bm.projected_tables(forecast, last=2040, quantile=quantile, **rp2014).q for quantile in (0.5, 0.05)
    )
    is_fitted = median.age <= 94
    assert np.allclose(median.q[is_fitted], published[is_fitted], rtol=1e-9)
    own = [bm.projected_tables(forecast, last=2040, quantile=level).q for level in (0.5, 0.05)]
    cell = "sex == 'male' and age == 75 and year == 2040"
    spread, own_spread = (
        np.log(a.query(cell).q.item() / b.query(cell).q.item()) for a, b in ((median, light), own)
    )
    assert spread == pytest.approx(own_spread, rel=0.15)


def test_a_scale_by_age_and_a_base_year_before_the_valuation():
    scale = [ImprovementScale("flat", "total", pd.DataFrame({0: [0.02, 0.02]}, [0, 120]))]
    q = np.append(GOMPERTZ[70:120] * 0.98 ** (10 + np.arange(50)), 1)
    assert values(men([70]), base=table(year=2010), scale=scale) == pytest.approx(annuity(q))


def test_multiples_and_age_ratings_overall_and_by_member():
    members = men([70, 70, 70], multiple=[1, 1.2, 1], age_rating=[0, 0, -2])
    right = [
        annuity([*0.9 * GOMPERTZ[71:120], 1]),
        annuity([*1.08 * GOMPERTZ[71:120], 1]),
        annuity([*0.9 * GOMPERTZ[69:119], 1]),
    ]
    assert values(members, base=table(), multiple=0.9, age_rating=1) == pytest.approx(right)


def test_a_multiple_for_every_member_is_valued_on_a_grid():
    multiples = np.random.default_rng(0).uniform(0.5, 1.6, 40)
    right = [annuity([*multiple * GOMPERTZ[70:120], 1]) for multiple in multiples]
    assert values(men([70] * 40, multiple=multiples), base=table()) == pytest.approx(right, rel=2e-4)


def test_select_rates_last_for_the_select_period():
    select = pd.DataFrame({0: 0.5 * GOMPERTZ[:100], 1: 0.8 * GOMPERTZ[1:101]})
    found = values(men([70] * 4, duration=[0, 1, 2, np.nan]), base=table(select=select))
    starts = [[0.5, 0.8], [0.8, 1], [1, 1], [1, 1]]
    assert found == pytest.approx([annuity([*GOMPERTZ[70:72] * start, *GOMPERTZ[72:]]) for start in starts])


def test_published_select_rates():
    published = pymort.MortXML.from_id(1076).Tables
    select, ultimate = published[0].Values.vals.loc[60], published[1].Values.vals
    q = [*select, *ultimate.loc[60 + len(select) :]]
    found = values(men([60], duration=0), base=read_base_tables(SOA / "t1076.xml", 2020))
    assert found == pytest.approx(annuity(q))


def test_tables_for_deferment_and_for_spouses():
    light = table(np.append(0.5 * GOMPERTZ[:-1], 1))
    deferred = values(men([55], start_age=65), base=table(), deferred_base=light)
    assert deferred == pytest.approx(annuity([*light[0].q[55:65], *GOMPERTZ[65:]], first=10))
    member, spouse = alive(GOMPERTZ[70:]), alive(light[0].q[70:])
    right = ((member + 0.5 * spouse * (1 - member)) * 1.03 ** -np.arange(52.0)).sum()
    couple = men([70], spouse_share=0.5, spouse_age=70)
    assert values(couple, base=table(), spouse_base=light) == pytest.approx(right)


def test_a_yield_curve_from_a_file(write):
    curve = write("maturity,spot rate (%)\n1,1\n2,1.5\n3,2\n")
    right = alive(GOMPERTZ[70:]) @ (1 + np.array([0, 0.01, 0.015, *[0.02] * 49])) ** -np.arange(52.0)
    assert values(men([70]), interest=curve, base=table()) == pytest.approx(right)


def test_duration_and_sensitivities_are_those_of_other_valuations():
    members = men([55, 70, 85], start_age=65, indexation=0.02, pension=[3, 2, 1])

    def worth(**options):
        return values(members, base=table(), frequency=12, **options).sum()

    found = bm.value(None, members, 2020, 0.03, base=table(), frequency=12, paths=10)
    slope = np.log(worth(interest=0.0299) / worth(interest=0.0301)) / np.log(1.0301 / 1.0299)
    assert found.duration == pytest.approx(slope, rel=1e-3)
    listed = found.sensitivities.set_index("basis").value
    assert listed["Interest 1 point lower"] == pytest.approx(worth(interest=0.02), rel=1e-4)
    assert listed["Mortality 10% lower"] == pytest.approx(worth(multiple=0.9))
    assert listed["Mortality of lives a year younger"] == pytest.approx(worth(age_rating=-1))


def test_the_long_term_sensitivity_is_that_of_another_long_term_rate(couple_fit):
    low, high = (
        bm.value(couple_fit.forecast(2013, paths=100, long_term_rate=rate), men([55, 70]), 2013, 0.02)
        for rate in (1.5, 2)
    )
    listed = low.sensitivities.set_index("basis").change["Long-term improvement 0.5 points higher"]
    assert listed == pytest.approx(high.figures["mean"] - low.figures["mean"], rel=0.1)


def test_the_bridge_goes_from_the_published_basis_to_the_fits(rp2014, forecast):
    members = men([65, 80])
    bridge = bm.value(forecast, members, 2014, 0.03, **rp2014).bridge
    assert bridge.value.iloc[0] == pytest.approx(values(members, year=2014, **rp2014).sum())
    assert bridge.value.iloc[-1] == pytest.approx(values(members, forecast, 2014).sum())
    # Danish men die sooner than American pensioners.
    assert bridge.change.iloc[1] < -1


@pytest.mark.parametrize("seed", range(5))
def test_one_basis_said_in_different_ways_gives_one_liability(forecast, seed):
    rng = np.random.default_rng(seed)
    central = forecast.varied(noise=False)
    q = bm.projected_tables(central, first=2000, last=2020).q.query("sex == 'male'")
    members = men(rng.uniform(55, 90, 6).round(2), pension=rng.integers(1, 9, 6) * 1000.0)
    right = values(members, central, 2013).sum()

    year, cut = int(rng.integers(2000, 2021)), int(rng.integers(85, 121))
    own = q.query("year == @year")
    survivors = pd.DataFrame({"age": own.age, "lx": 1e5 * alive(own.q)[:-1]})
    kept = own.query("age < @cut")
    closed = pd.DataFrame({"age": [*map(str, kept.age), f"{cut}+"], "qx": [*kept.q, 1]})
    for rows in (own[["age", "q"]], kept[["age", "q"]], survivors, closed):
        base = read_base_tables(rows, year, sex="male")
        assert values(members, central, 2013, base=base).sum() == pytest.approx(right, rel=2e-4)

    shares = rng.random(6)
    halves = pd.concat([members.assign(pension=members.pension * share) for share in (shares, 1 - shares)])
    assert values(halves.sample(frac=1, random_state=seed), central, 2013).sum() == pytest.approx(right)


@pytest.mark.parametrize("groups", [{}, {"age_groups": 5}, {"year_groups": 3}])
def test_every_route_gives_one_annuity(groups):
    data = bm.read("sample", sex="male", ages=(55, 94), **groups)
    central = bm.fit("lc", data, method="point", seed=1).forecast(2020, noise=False)
    options = {"closure": "learned-central"}
    q = bm.projected_tables(central, last=2090, **options).q
    by_hand = annuity(q.query("year - age == 2016 - 72 and age >= 72").q)
    assert values(men([72]), central, 2016, **options) == pytest.approx(by_hand)
    assert central.annuity(72, 0.03, [2016], **options).item() == pytest.approx(by_hand)
    assert central.pension([1], 0, 72, 0.03, years=[2016], **options).item() == pytest.approx(
        1 / (by_hand - 1)
    )


@pytest.mark.parametrize("seed", range(5))
def test_lower_mortality_never_lowers_a_pension(forecast, seed):
    rng = np.random.default_rng(seed)
    members = men(rng.integers(50, 100, 20), start_age=65, indexation=rng.choice([0, 0.03], 20))
    q = GOMPERTZ[: rng.integers(86, 120)]
    lower = q * np.where(rng.random(len(q)) < 0.3, rng.uniform(0.7, 1, len(q)), 1)
    before, after = (values(members, forecast, 2013, base=table(own, year=2010)) for own in (q, lower))
    assert (after >= before).all()
    assert after.sum() > before.sum()


def test_an_abridged_table_gives_nearly_the_value_of_the_whole(forecast):
    starts = np.arange(50, 100, 5)
    abridged = pd.DataFrame(
        {
            "age": [*(f"{age}-{age + 4}" for age in starts), "100+"],
            "nqx": [*(1 - alive(GOMPERTZ[age : age + 5])[-1] for age in starts), 1],
        }
    )
    found, right = (
        values(men([62, 78]), forecast, 2013, base=base)
        for base in (read_base_tables(abridged, 2010), table(GOMPERTZ[:100], year=2010))
    )
    assert found == pytest.approx(right, rel=1e-3)


def test_a_base_year_before_the_fit_improves_at_its_mean_rate(forecast):
    central = forecast.varied(noise=False)
    own = bm.projected_tables(central, first=1974).q.query("sex == 'male' and age == 70").set_index("year").q
    found = bm.projected_tables(central, base=table(sex="male", year=1964)).q
    right = GOMPERTZ[70] * (own[2012] / own[1974]) ** (10 / 38)
    assert found.query("age == 70 and year == 1974").q.item() == pytest.approx(right)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multiple": 95}, "Write 95% as 0.95"),
        ({"base": table(sex="female")}, "male.*has no base table"),
        ({"base": []}, "Without a fit, give a base table"),
        ({"interest": [0.25, 0.4]}, "percent"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.BayesmortError, match=message):
        values(men([70]), **{"base": table()} | options)


def test_maturities_in_months(write):
    found = bm.actuarial.read_yield_curve(write("Term (months),rate\n6,0.005\n12,0.01\n24,0.02\n"))
    assert found == pytest.approx([0.01, 0.02])
    with pytest.raises(bm.DataError, match="12 for months"):
        bm.actuarial.read_yield_curve(write("term,rate\n12,0.01\n360,0.02\n"))
