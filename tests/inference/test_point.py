import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.design.constraints import publish
from bayesmort.design.design import Design
from bayesmort.design.identification import mixings, period_factors, rank
from bayesmort.inference.point.problem import Problem
from bayesmort.inference.point.start import starting_values
from bayesmort.models import Cohort, Model, Period
from bayesmort.models.likelihoods import NegativeBinomial

STMOMO = {
    "lc": (119, -14814.1605), "cbd": (102, -17246.9117), "apc": (162, -12072.6181), "rh": (197, -10692.4722),
    "m6": (179, -11116.1342), "m7": (229, -10474.0918), "m8": (180, -11267.9606), "plat": (211, -10600.9656),
}  # fmt: skip
STRUCTURES = ("double", "common", "simple", "division", "one")
MODELS = [
    *(bm.models.named(name) for name in bm.models.NAMES if not bm.models.named(name).needs_priors),
    bm.models.lee_carter(3),
    bm.models.plat(3),
    bm.models.named("m-common", shared_profile=True),
    Model(period=[Period(), Period(age="linear")]),
    Model(name="smooth-beta", period=[Period(age="smooth"), Period(age="linear")]),
    Model(
        name="basis", period=[Period(age=lambda x: np.column_stack([x / 70, np.sin(x), np.cos(x)])), Period()]
    ),
    Model(name="no-period", period=[], cohort=Cohort()),
    Model(name="free-cohort", cohort=Cohort(age="free")),
]


def point(name, data, **options):
    return bm.fit(bm.models.named(name, **options), data, method="point")


def populations(count, ages=10, years=9):
    shape = count, ages, years
    deaths = np.random.default_rng(0).poisson(200, shape)
    names = {"region": [f"R{number:02}" for number in range(count)], "sex": ["male"] * count}
    return bm.MortalityData.from_arrays(
        deaths, np.full(shape, 1e4), ages=60 + np.arange(ages), years=1974 + np.arange(years), **names
    )


@pytest.fixture(scope="module")
def england(shared_data):
    return bm.read(shared_data / "ew_males.csv", ages=(55, 89))


@pytest.mark.parametrize("name", STMOMO)
def test_binomial_fits_match_stmomo(england, name):
    fit = point(name, england, likelihood="binomial", clip_cohorts=3)
    assert (fit.n_cells, fit.n_parameters) == (1773, STMOMO[name][0])
    assert fit.log_likelihood == pytest.approx(STMOMO[name][1], abs=0.05)


def test_poisson_fits_match_stmomo(england):
    fits = [point(name, england, likelihood="poisson") for name in ("lc", "cbd", "apc")]
    assert [fit.n_parameters for fit in fits] == [119, 102, 168]
    np.testing.assert_allclose(
        [fit.log_likelihood for fit in fits], [-15163.7795, -20085.4328, -12504.0370], atol=0.05
    )
    lc = fits[0].point.squeeze()
    found = [
        lc.alpha.sel(age=65),
        lc.beta.sel(age=65),
        lc.kappa[0],
        lc.kappa[-1],
        lc.kappa.diff("year").std(ddof=1),
    ]
    np.testing.assert_allclose(found, [-3.682852, 0.03506008, 11.42215, -21.75805, 0.8612597], rtol=1e-5)


@pytest.mark.parametrize(
    ("region", "years", "expected"),
    [
        ("ITA", (1957, 2019), [86.84, 153.12]),
        ("JPN", (1947, 2021), [95.83, 190.92]),
        ("GBR_NP", (1922, 2020), [247.61, 934.84]),
        ("FRATNP", (1921, 2020), [239.88, 476.59]),
    ],
)
def test_santolino_errors(shared_data, region, years, expected):
    data = bm.read(shared_data / "hmd", region=region, sex="male", ages=(0, 100), years=years)
    found = [point("lc", data, likelihood=name).measures()["ssel"] for name in ("gaussian", "poisson")]
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_gaussian_is_the_svd_and_lognormal_corrects_its_mean():
    data = bm.read("sample", sex="male", ages=(40, 89))
    log_m = np.log(data.central_rates().values[0])
    level = log_m.mean(axis=1, keepdims=True)
    left, sizes, right = np.linalg.svd(log_m - level)
    svd = level + sizes[0] * np.outer(left[:, 0], right[0])
    gaussian, lognormal = (
        np.log(point("lc", data, likelihood=name).fitted_rates()[0]) for name in ("gaussian", "lognormal")
    )
    np.testing.assert_allclose(gaussian, svd, atol=1e-8)
    np.testing.assert_allclose(lognormal - gaussian, np.var(log_m - svd) / 2)


def test_the_second_stage_matches_total_deaths(danish_males):
    fit = bm.fit(bm.models.lee_carter(likelihood="gaussian"), danish_males, method="point", match_deaths=True)
    expected = (fit.fitted_rates() * danish_males.exposure).where(fit.used).sum("age")
    np.testing.assert_allclose(expected, danish_males.deaths.sum("age"), rtol=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_quantile_fit_reaches_the_linear_programme(level):
    from sklearn.linear_model import QuantileRegressor

    data = bm.read("sample", sex="male", ages=(55, 89), years=(2008, 2012))
    log_m, ages = np.log(data.central_rates().values[0]), data.ages[:, None]
    exact = np.array(
        [QuantileRegressor(quantile=level, alpha=0).fit(ages, year).predict(ages) for year in log_m.T]
    ).T
    ours = np.log(point("cbd", data, likelihood="quantile", quantile=level).fitted_rates().values[0])
    losses = [((log_m - eta) * (level - (log_m < eta))).sum() for eta in (ours, exact)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "extra", "expected"),
    [
        ("poisson", None, stats.poisson(100 * np.exp(-3)).logpmf(4)),
        ("negbin", 7.0, stats.nbinom(7, 7 / (7 + 100 * np.exp(-3))).logpmf(4)),
        ("binomial", None, stats.binom(100, 1 / (1 + np.exp(3))).logpmf(4)),
        ("gaussian", 2.0, stats.norm(-3, 2).logpdf(4)),
        ("weighted", 2.0, stats.norm(-3, 0.2).logpdf(4)),
        ("quantile", 2.0, stats.laplace(-3, 4).logpdf(4)),
    ],
)
def test_log_densities_are_scipys(name, extra, expected):
    assert Model(likelihood=name).family.log_density(4.0, 100.0, -3.0, extra) == pytest.approx(expected)


def test_rates_alone_fit_but_not_as_counts(danish_males):
    rates = bm.MortalityData.from_rates(
        m=danish_males.central_rates().values[0], ages=danish_males.ages, years=danish_males.years
    )
    expected = point("lc", danish_males, likelihood="gaussian").log_likelihood
    assert point("lc", rates, likelihood="gaussian").log_likelihood == pytest.approx(expected)
    with pytest.raises(bm.DataError, match="exposures"):
        point("lc", rates)


def test_masking_and_misuse_are_told(danish_males):
    with pytest.warns(bm.Notice, match="older ages"):
        point("cbd", danish_males)
    with pytest.warns(bm.Notice, match="no deaths"):
        point("lc", bm.read("sample", sex="female"), likelihood="gaussian")
    with pytest.raises(bm.DataError, match="two or more"):
        point("li-lee", danish_males)
    with pytest.raises(bm.ModelError, match="redundant"):
        Design(Model(period=[Period(age="linear"), Period(age="falling")]), danish_males)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_count_is_the_rank_and_constraints_keep_the_rates(model):
    design, rng = Design(model, populations(4 if model.multipopulation else 1)), np.random.default_rng(1)
    params = {name: rng.normal(0.5, 1, values.shape) for name, values in starting_values(design).items()}
    problem = Problem(design, params)
    theta = problem.vector(params)
    assert rank(design) == np.linalg.matrix_rank(problem.jacobian(theta).toarray(), tol=1e-6)
    draws = problem.values(theta + rng.normal(0, 0.1, (3, len(theta))))
    mapped, cells = publish(design, draws, publish(design, problem.values(theta))), design.frame.cells()
    np.testing.assert_allclose(design.predictor(mapped, cells), design.predictor(draws, cells), atol=1e-8)
    for term in period_factors(design):
        if model.level:
            np.testing.assert_allclose(mapped[term.index_name].sum(axis=-1), 0, atol=1e-7)
        if term.fixed is None and term.sums_to_one:
            np.testing.assert_allclose(mapped[term.age_name].sum(axis=-1).mean(axis=-1), 1)
    if model.name in ("lc2", "p-double", "m-double", "p-common", "m-common") and mixings(design):
        np.testing.assert_allclose((mapped["kappa1"] * mapped["kappa2"]).sum(axis=-1), 0, atol=1e-6)
    if model.name in ("lc2", "p-double", "m-double"):
        np.testing.assert_allclose((mapped["beta1"] * mapped["beta2"]).sum(axis=-1), 0, atol=1e-8)


def test_parameter_counts_at_the_size_of_danesi(danesi_counts):
    data = populations(18, 70, 25)
    assert {name: rank(Design(bm.models.named(name), data)) for name in danesi_counts} == danesi_counts
    # The paper's 1731 also subtracts two orthogonality conditions per population that restrict the fit.
    assert rank(Design(bm.models.named("m-common", shared_profile=True), data)) == 1731 + 2 * 18


@pytest.mark.parametrize("family", "pm")
def test_nested_models_are_ordered(shared_data, family):
    data = bm.read(
        shared_data / "hmd",
        region=["AUT", "DNK", "HUN", "ITA"],
        sex="male",
        ages=(50, 89),
        years=(1974, 1998),
    )
    assert (np.diff([point(f"{family}-{name}", data).log_likelihood for name in STRUCTURES]) < 0).all()


def test_p_simple_is_separate_lee_carter_fits():
    data = bm.read("sample", ages=(50, 89))
    separate = [
        point("lc", data.select(sex=sex), likelihood="poisson").fitted_rates()[0]
        for sex in ("female", "male")
    ]
    np.testing.assert_allclose(point("p-simple", data).fitted_rates(), separate, rtol=1e-5)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_best_dispersion_maximises_scipys_likelihood(link):
    rng, likelihood = np.random.default_rng(0), NegativeBinomial(link)
    exposure, eta = rng.uniform(50, 500, 400), rng.normal(-3, 1, 400)
    mean = exposure * likelihood.central_rates(eta, None)
    deaths, sizes = rng.negative_binomial(8, 8 / (8 + mean)), np.geomspace(2, 50, 2000)[:, None]
    heights = stats.nbinom.logpmf(deaths, sizes, sizes / (sizes + mean)).sum(axis=1)
    assert likelihood.best_extra(deaths, exposure, eta) == pytest.approx(sizes[heights.argmax(), 0], rel=3e-3)
