import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.studies.anova import PROJECTIONS, functional_anova, without_outliers
from bayesmort.studies.bootstrap import logit_residuals, resample_blocks

QUIET = {"workers": 1, "progress": False}


def table(rng, shift=0.0):
    """Random walks in a 3 x 2 design with unequal cells; `shift` tilts the first row."""
    return [
        [
            (1 + column) * rng.normal(size=(30 + 10 * row, 20)).cumsum(axis=1)
            + shift * (row == 0) * np.arange(20)
            for column in range(2)
        ]
        for row in range(3)
    ]


def test_anova_holds_its_level():
    rng = np.random.default_rng(0)
    rejected = (pd.DataFrame([functional_anova(table(rng), rng) for _ in range(600)]) < 0.05).mean()
    assert rejected.between(0.005, 0.07).all()


def test_anova_finds_a_planted_effect():
    p_values = functional_anova(table(np.random.default_rng(1), 0.5), 1)
    assert p_values["rows"] < 0.001 < min(p_values["columns"], p_values["interaction"])


def test_anova_of_single_values_with_equal_variances_is_the_classical_one():
    values = stats.zscore(np.random.default_rng(4).normal(size=(3, 2, 12)), axis=-1)
    values += np.array([[0.0, 0.3], [0.5, 0.4], [0.1, 1.0]])[..., None]
    row, column, _ = np.indices(values.shape).reshape(3, -1)
    frame = pd.DataFrame({"y": values.ravel(), "row": row, "column": column})
    expected = anova_lm(ols("y ~ C(row) * C(column)", frame).fit())["PR(>F)"][:3]
    assert list(functional_anova(values[..., None], 1).values()) == pytest.approx(list(expected))


@pytest.mark.filterwarnings("ignore:invalid value")  # a single column has no effect to test
def test_anova_of_two_samples_is_welchs_test_under_the_false_discovery_rule():
    (first, _), (_, second), _ = table(np.random.default_rng(5), 0.1)
    directions = np.random.default_rng(6).standard_normal((20, PROJECTIONS)).cumsum(axis=0)
    welch = stats.ttest_ind(first @ directions, second @ directions, equal_var=False).pvalue
    expected = multipletests(welch, method="fdr_bh")[1].min()
    assert functional_anova([[first], [second]], 6)["rows"] == pytest.approx(expected)


def test_an_outlying_curve_is_removed():
    curves = np.random.default_rng(2).normal(size=(50, 1)) + np.arange(20)
    curves[7] += 30
    kept = without_outliers(curves)
    assert kept[:, 0].max() < 5
    assert len(kept) >= 45


def test_blocks_are_copied_whole():
    resampled = resample_blocks(np.arange(120).reshape(12, 10), (5, 4), np.random.default_rng(3))
    for block in (resampled[:5, :4], resampled[5:10, 4:8], resampled[10:, 8:]):
        assert (np.diff(block, axis=0) == 10).all()
        assert (np.diff(block, axis=1) == 1).all()
    assert resampled[5, 0] - resampled[4, 0] != 10 or resampled[0, 4] - resampled[0, 3] != 1


def test_bootstrap_paths_are_as_wide_as_the_classical_forecast():
    fit = logit_lee_carter()
    bootstrap = bm.block_bootstrap(fit, 2025, replicates=100, workers=1, progress=False)
    paths, central, classical = (
        s.life_expectancy(65, years=[2025]) for s in (bootstrap.paths, bootstrap.central, fit.forecast(2025))
    )
    assert float(central.mean()) == pytest.approx(float(classical.mean()), abs=0.1)
    assert central.std() < classical.std() < 1.2 * paths.std() < 2 * classical.std()


def logit_lee_carter(factors=1):
    model = bm.models.lee_carter(factors, likelihood="binomial")
    return bm.fit(model, bm.read("sample", sex="male", ages=(60, 89)), method="point", seed=1)


def logits(m):
    return logit(m / (1 + m / 2))


def test_logit_residuals_are_observed_less_the_predictor():
    fit = logit_lee_carter()
    point = fit.point.squeeze(drop=True)
    predictor = (point.alpha + point.beta * point.kappa).values
    observed = logits((fit.data.deaths / fit.data.central_exposure).values[0])
    np.testing.assert_allclose(logit_residuals(fit), observed - predictor, atol=1e-9)


def test_each_refits_parameters_give_its_own_projection():
    bootstrap = bm.block_bootstrap(logit_lee_carter(), 2020, replicates=4, **QUIET)
    refits = bootstrap.parameters.squeeze("population")
    first, last = (refits.kappa.sel(year=year) for year in (1974, 2012))
    expected = refits.alpha + refits.beta * (last + 8 * (last - first) / 38)
    np.testing.assert_allclose(logits(bootstrap.central.central_rates([2020]).squeeze()), expected)
    assert last.std() > 0.01


def test_one_block_of_all_the_residuals_gives_back_the_fit():
    fit = logit_lee_carter(2)
    refits = bm.block_bootstrap(fit, 2013, replicates=2, block=fit.data.shape[1:], **QUIET).parameters
    for name in ("alpha", "beta1", "kappa1", "beta2", "kappa2"):
        np.testing.assert_allclose(refits[name][0], fit.point[name], atol=1e-4)


def test_a_second_factor_keeps_its_sign_across_refits():
    fit = logit_lee_carter(2)
    refits = bm.block_bootstrap(fit, 2013, replicates=20, **QUIET).parameters
    assert ((refits.beta2 * fit.point.beta2).sum("age") > 0).all()


def welch_contrast(cells, signs):
    """The p-value of a signed sum of cell means, with Satterthwaite's degrees of freedom."""
    variances = cells["var"] / cells["count"]
    freedom = variances.sum() ** 2 / (variances**2 / (cells["count"] - 1)).sum()
    return 2 * stats.t.sf(abs(cells["mean"] @ signs) / np.sqrt(variances.sum()), freedom)


def test_the_studys_p_values_follow_from_its_curves():
    # With one projected year, every random direction gives the same test.
    data = bm.read("sample", sex="male", years=(1993, 2012))
    study = bm.model_effect(data, 2013, replicates=6, gini="debon", method="point", seed=1, **QUIET)
    assert list(study.anova.indicator.unique()) == ["e0", "e65", "gini_debon", "modal_age"]
    kept = study.curves[~study.curves.outlier].groupby(["indicator", "model", "source"])
    cells = kept.value.agg(["mean", "var", "count"])
    for row in study.anova.query("effect == 'residual'").itertuples():
        assert row.p_value == pytest.approx(welch_contrast(cells.loc[row.indicator], [1, -1] * 3))
        assert row.curves_removed == 36 - cells.loc[row.indicator, "count"].sum()
    for row in study.pairs.itertuples():
        pair = cells.loc[row.indicator].loc[[row.first, row.second]]
        assert row.p_value == pytest.approx(min(1, 3 * welch_contrast(pair, [1, 1, -1, -1])))
        assert row.final_difference == pytest.approx(pair["mean"] @ [0.5, 0.5, -0.5, -0.5])
    assert study.pairs.p_value.min() < 1


def test_an_unknown_gini_is_refused(danish_males):
    with pytest.raises(bm.ModelError, match="standard or debon"):
        bm.model_effect(danish_males, 2020, gini="paper")


def test_model_risk_sets_models_and_windows_beside_a_benchmark():
    data = bm.read("sample", sex="male", ages=(55, 89))
    windows = [(1974, 2012), (1995, 2012)]
    risk = bm.model_risk(
        data, ["lc", "cbd"], 2030, windows=windows, benchmark={2030: 20.0}, method="point", seed=1
    )
    gaps = risk[risk.year == 2030].set_index(["window", "model"]).gap
    assert (gaps["1995-2012"] > gaps["1974-2012"] + 1).all()  # Danish mortality fell faster after 1995


def test_the_command_writes_its_tables(tmp_path):
    options = [
        "--sex",
        "male",
        "--ages",
        "60-89",
        "--years",
        "1993-2012",
        "--to",
        "2020",
        "--replicates",
        "6",
        "--workers",
        "1",
        "--seed",
        "1",
    ]
    assert main(["model-effect", "sample", *options, "--out", str(tmp_path)]) == 0
    anova = pd.read_csv(tmp_path / "anova.csv")
    assert list(anova.columns[:3]) == ["indicator", "effect", "p_value"]
    curves = pd.read_csv(tmp_path / "curves.csv").query("indicator == 'e65' and not outlier")
    means = curves.groupby(["year", "model", "source"]).value.mean().groupby(["year", "model"]).mean()
    size = anova.set_index(["indicator", "effect"]).effect_size["e65", "model"]
    assert size == pytest.approx(np.ptp(means.unstack().to_numpy(), axis=1).max(), abs=1e-4)
    assert set(pd.read_csv(tmp_path / "intervals.csv").source) == {"RLC1", "RLC2", "posterior"}
