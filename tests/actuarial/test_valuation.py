import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.actuarial import run_off, sample_members
from bayesmort.actuarial.valuation.learning import Learning, next_exposure
from bayesmort.lifetable import ArraySurface
from bayesmort.streams import stream

AGES = np.arange(121)
GOMPERTZ = np.minimum(0.01 * np.exp(0.1 * (AGES - 65)), 0.6)


def scheme(count=1, **columns):
    return pd.DataFrame({"sex": "male", "age": 65, "pension": 1.0} | columns, index=range(count))


def mean(surface, members, interest=0.03, **options):
    return bm.value(surface, members, 2020, interest, **options).figures["mean"]


def test_constant_force(surface_of):
    surface, ratio = surface_of(0.05), 0.95 / 1.03
    assert mean(surface, scheme()) == pytest.approx((1 - ratio**56) / (1 - ratio))
    assert mean(surface, scheme(), due=False) == pytest.approx((ratio - ratio**56) / (1 - ratio))
    assert mean(surface, scheme(age=55, start_age=65)) == pytest.approx((ratio**10 - ratio**66) / (1 - ratio))
    indexed = 1.02 * ratio
    assert mean(surface, scheme(indexation=0.02)) == pytest.approx((1 - indexed**56) / (1 - indexed))
    both = 0.95 * ratio
    single, joint = (1 - ratio**56) / (1 - ratio), (1 - both**56) / (1 - both)
    couple = scheme(spouse_share=0.6, spouse_age=65)
    assert mean(surface, couple) == pytest.approx(single + 0.6 * (single - joint))
    shocked = 0.96 / 1.03
    capital = bm.value(surface, scheme(), 2020, 0.03).figures["standard_formula"]
    assert capital == pytest.approx((1 - shocked**56) / (1 - shocked) - single)


@pytest.mark.parametrize(
    ("age", "start", "frequency"), [(65, 65, 1), (65.4, 60, 12), (58.3, 65, 4), (58.3, 65, 1)]
)
def test_de_moivre_at_any_age_and_frequency(surface_of, age, start, frequency):
    surface = surface_of(1 / np.maximum(100 - AGES, 1))
    times = max(start - age, 0) + np.arange(60 * frequency) / frequency
    # Survival is linear between whole years from now, which rounds off only the corner at age 100.
    alive = np.interp(times, np.arange(80), np.maximum(1 - np.arange(80) / (100 - age), 0))
    found = mean(surface, scheme(age=age, start_age=start), frequency=frequency)
    assert found == pytest.approx((alive * 1.03**-times).sum() / frequency, rel=1e-9)


def test_woolhouse(surface_of):
    surface = surface_of(GOMPERTZ)
    force = -np.log(1 - GOMPERTZ[64:66]).mean() + np.log(1.03)
    expected = mean(surface, scheme()) - 11 / 24 - 143 / 1728 * force
    assert mean(surface, scheme(), frequency=12) == pytest.approx(expected, abs=1e-3)


def test_a_spreadsheet_gives_the_same_from_the_exported_q(couple_fit):
    forecast = couple_fit.forecast(2090, noise=False, long_term_rate=1.5)
    q = bm.projected_tables(forecast).q.set_index(["sex", "age", "year"]).q.to_dict()
    members = sample_members(12).round({"age": 0, "spouse_age": 0})
    spot = [0.01, 0.015, 0.02, 0.025]

    def alive(sex, age, years, stress):
        return (
            np.prod([1 - stress * q[sex, age + t, 2015 + t] for t in range(years)])
            if age + years <= 120
            else 0
        )

    def paid(member, t, stress=1.0):
        own = alive(member.sex, int(member.age), t, stress)
        other = "male" if member.sex == "female" else "female"
        widowed = member.spouse_share and (1 - own) * alive(other, int(member.spouse_age), t, stress)
        started = not member.age + t < member.start_age
        return started * member.pension * (1 + member.indexation) ** t * (own + member.spouse_share * widowed)

    flows, stressed = (
        np.array([[paid(m, t, s) for t in range(71)] for m in members.itertuples()]) for s in (1, 0.8)
    )
    discounts = np.array([(1 + spot[min(max(t - 1, 0), 3)]) ** -t for t in range(71)])
    found = bm.value(forecast, members, 2015, spot)
    years = len(found.cash_flows)
    assert np.allclose(found.members.value, flows @ discounts)
    assert np.allclose(found.cash_flows.cash_flow, flows.sum(axis=0)[:years])
    assert np.allclose(found.cash_flows.present_value, (flows.sum(axis=0) * discounts)[:years])
    assert found.figures["mean"] == pytest.approx((flows @ discounts).sum())
    assert found.figures["standard_formula"] == pytest.approx(((stressed - flows) @ discounts).sum())


def test_each_path_agrees_with_the_forecasts_own_annuity(couple_fit):
    forecast = couple_fit.forecast(2020, paths=60)
    member = scheme(age=61.25, start_age=65, spouse_share=0.5, spouse_age=58.5)
    found = bm.value(forecast, member, 2016, 0.02, frequency=12, due=False)
    terms = {"deferral": 3.75, "frequency": 12, "due": False, "reversion": 0.5, "spouse_age": 58.5}
    own = forecast.annuity(61.25, 0.02, [2016], **terms).sel(population="DNK male")[:, 0]
    assert np.allclose(found.draws.expected, own, rtol=2e-5)
    assert found.members.value.sum() == pytest.approx(found.figures["mean"])


def test_individual_risk_is_the_lifetimes_and_falls_with_the_root_of_the_members(surface_of):
    surface = surface_of(GOMPERTZ, draws=3000)
    deaths = -np.diff(np.append(1, np.cumprod(1 - np.append(GOMPERTZ[85:120], 1))))
    paid = np.cumsum(1.03 ** -np.arange(len(deaths)))
    one = np.sqrt(deaths @ paid**2 - (deaths @ paid) ** 2)
    for count in (1, 50, 5 * run_off.SIMULATED_MEMBERS):
        found = bm.value(surface, scheme(count, age=85), 2020, 0.03)
        assert found.risks["individual"] / count == pytest.approx(one / np.sqrt(count), rel=0.04)
        assert found.risks["trend"] + found.risks["parameter"] < 1e-9 * count
        # In one year, each survivor needs the reserve that a death would have freed.
        p, reserve = 1 - GOMPERTZ[85], (deaths @ paid - 1) / (1 - GOMPERTZ[85])
        exact = (stats.binom.ppf(0.995, count, p) - count * p) * reserve
        assert found.figures["one_year_var_995"] == pytest.approx(exact, rel=0.1)


def test_simulated_couples_paid_monthly_have_the_right_mean_and_both_methods_one_spread(
    surface_of, monkeypatch
):
    surface = surface_of(GOMPERTZ, draws=12_000)
    members = scheme(20, age=100.5, start_age=101.2, indexation=0.03, spouse_share=0.6, spouse_age=97.25)
    simulated = bm.value(surface, members, 2020, 0.02, frequency=12)
    luck = simulated.draws.total - simulated.draws.expected
    assert abs(luck.mean()) < 3 * luck.std() / np.sqrt(12_000)
    monkeypatch.setattr(run_off, "SIMULATED_MEMBERS", 0)
    normal = bm.value(surface, members, 2020, 0.02, frequency=12)
    assert normal.risks["individual"] == pytest.approx(simulated.risks["individual"], rel=0.05)
    assert (normal.draws.one_year.std() / simulated.draws.one_year.std()).item() == pytest.approx(1, rel=0.05)


def test_learning_matches_the_conjugate_posterior(surface_of):
    """With a gamma factor on all rates and Poisson deaths, the updated mean is known exactly."""
    flat, shape = surface_of(0.0001, draws=4000), 300
    factor = np.random.default_rng(1).gamma(shape, 1 / shape, 4000)
    surface = ArraySurface(flat.data, flat.central_rates([2019, 2020]) * factor[:, None, None, None])
    expected_deaths = 2 * 121 * 1e4 * 0.0001
    credibility = expected_deaths / (expected_deaths + shape)
    assert Learning([surface], 0).revisions(factor).std() == pytest.approx(
        np.sqrt(credibility / shape), rel=0.04
    )
    unrelated = np.random.default_rng(2).normal(size=4000)
    assert Learning([surface], 0).revisions(unrelated).std() < 0.03


def test_one_year_is_the_first_step_of_a_random_walk():
    """With a nation's deaths, a point fit learns next year's index almost exactly, and nothing else."""
    small = bm.read("sample", sex="male", ages=(60, 94))
    large = [1000 * counts.values[0] for counts in (small.deaths, small.exposure)]
    data = bm.MortalityData.from_arrays(*large, ages=small.ages, years=small.years, sex="male")
    fit = bm.fit(bm.models.lee_carter(likelihood="poisson"), data, method="point", seed=1)
    forecast = fit.forecast(2013, paths=4000)
    found = bm.value(forecast, scheme(20_000, age=80), 2013, 0.02, closure="learned-central")
    step = np.log(forecast.central_rates(2013)).mean("age").values.ravel()
    slope = stats.linregress(step, found.draws.expected).slope
    revisions = Learning([forecast], 1).revisions(found.draws.expected.values)
    assert revisions.std() == pytest.approx(abs(slope) * step.std(), rel=0.01)
    assert 0 < found.figures["one_year_var_995"] < found.figures["run_off_var_995"]


@pytest.mark.parametrize("long_term_rate", [None, 1.5])
def test_the_one_year_revision_is_that_of_refits(long_term_rate):
    data = bm.read("sample", sex="male", ages=(65, 94), years=(1993, 2012))
    exposure, closure = next_exposure(data), "learned-central"

    def forecast(own):
        fit = bm.fit("lc", own, method="point", seed=1)
        return fit.forecast(2014, paths=2000, long_term_rate=long_term_rate)

    now = forecast(data)
    found = bm.value(now, scheme(), 2013, 0.02, closure=closure)
    deaths = now.deaths(exposure, stream(1, "next year", data.digest, data.populations[0])).values
    paths = np.argsort(found.draws.revision.values)[[20, 200, 1800, 1980]]
    refits = []
    for path in paths:
        counts = np.dstack([data.deaths, deaths[path]]), np.dstack([data.exposure, exposure])
        longer = bm.MortalityData.from_arrays(*counts, ages=data.ages, years=range(1993, 2014), sex="male")
        refits.append(forecast(longer).annuity(65, 0.02, [2013], closure=closure).mean().item())
    assert stats.linregress(found.draws.revision[paths], refits).slope == pytest.approx(1, abs=0.1)


def test_the_monte_carlo_error_is_that_of_a_normal_quantile(surface_of):
    found = bm.value(surface_of(GOMPERTZ, draws=4000), scheme(20_000, age=100), 2020, 0.03)
    exact = found.risks["total"] * np.sqrt(0.995 * 0.005 / 4000) / stats.norm.pdf(stats.norm.ppf(0.995))
    assert found.errors["run_off_var_995"] == pytest.approx(exact, rel=0.5)
    assert found.figures["run_off_var_995"] == pytest.approx(2.576 * found.risks["total"], abs=3 * exact)


def test_the_split_of_a_posteriors_risk(nuts_fit):
    found = bm.value(nuts_fit.forecast(2013, paths=1000), scheme(2000, age=75), 2013, 0.02)
    parts = [found.risks[name] for name in ("trend", "parameter", "individual")]
    assert min(parts) > 0.1 * found.risks["total"]
    assert np.hypot.reduce(parts) == pytest.approx(found.risks["total"], rel=0.06)


def test_members_that_the_fit_cannot_value_are_named(nuts_fit, couple_fit):
    members = scheme(3, id=["a", "b", "c"], sex=["male", "female", "male"], spouse_share=[0, 0, 0.5])
    with pytest.raises(
        bm.DataError, match=r"(?s)id b\): the member is 'female'.*id c\): the spouse is 'female'"
    ):
        bm.value(nuts_fit.forecast(2013, paths=10), members, 2013, 0.02)
    with pytest.raises(
        bm.DataError,
        match="row 2: the member's age 45 is below the table's first, 50".replace("2:", r"2 \(id 2\):"),
    ):
        bm.value(couple_fit.forecast(2013, paths=10), scheme(2, age=[70, 45]), 2013, 0.02)
    with pytest.raises(bm.ModelError, match="write 0.02 for 2%"):
        bm.value(couple_fit.forecast(2013, paths=10), scheme(), 2013, 2)


def test_each_member_gets_the_rates_of_his_region():
    one = bm.read("sample", sex="male", ages=(60, 94))
    deaths, exposure = one.deaths.values[0], one.exposure.values[0]
    data = bm.MortalityData.from_arrays(
        [deaths, 1.5 * deaths], [exposure] * 2, ages=one.ages, years=one.years, region=["N", "S"], sex="male"
    )
    forecast = bm.fit("p-one", data, method="point").forecast(2013, paths=20)
    own = forecast.annuity(65, 0.02, [2013]).mean("draw").values.ravel()
    found = bm.value(forecast, scheme(3, region=["s", "N", "S"]), 2013, 0.02)
    assert np.allclose(found.members.value, own[[1, 0, 1]])
    assert bm.value(forecast, scheme(), 2013, 0.02, region="S").figures["mean"] == pytest.approx(own[1])
    with pytest.raises(bm.DataError, match="region="):
        bm.value(forecast, scheme(), 2013, 0.02)
