import json

import arviz
import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.evaluation import elpd, pointwise_elpd, predictive_checks
from bayesmort.evaluation.comparison import compare_with_cells


def fitted(name, data, method="point", likelihood="poisson"):
    # With 900 draws the Pareto tail is exactly 90 long: ArviZ 0.23 rounds its length up, and ArviZ 1 down.
    size = {"draws": 450, "chains": 2, "cores": 1} if method == "nuts" else {}
    model = bm.models.named(name, likelihood=likelihood)
    return bm.fit(model, data, method=method, seed=1, progress=False, **size)


@pytest.fixture(scope="module")
def fits(simulate):
    data = simulate(0, years=range(1980, 2010))
    return {name: fitted(name, data, "nuts") for name in ("cbd", "lc")}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_loo_and_waic_agree_with_arviz_across_chunks(fits, monkeypatch):
    monkeypatch.setattr(elpd, "CHUNK_VALUES", 50_000)
    table, cells = compare_with_cells(fits)
    for name, fit in fits.items():
        posterior = fit.to_arviz(log_likelihood=True)
        loo = arviz.loo(posterior, pointwise=True, reff=1.0)
        # Where a repeated draw straddles the start of the tail, ArviZ 0.23 shortens the tail.
        ordered = np.sort(fit.pointwise_log_likelihood().reshape(900, -1), axis=0)
        untied = ordered[89] != ordered[90]
        assert untied.mean() > 0.5
        theirs = np.ravel(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
        np.testing.assert_allclose(cells[name].elpd_loo[untied], theirs[untied], rtol=1e-6)
        np.testing.assert_allclose(cells[name].elpd_loo[~untied], theirs[~untied], atol=0.02)
        total, se = theirs.sum(), np.sqrt(fit.n_cells * theirs.var())
        assert table.loc[name, ["elpd_loo", "se_loo"]].tolist() == pytest.approx([total, se], abs=0.1)
        np.testing.assert_allclose(cells[name].pareto_k[untied], loo.pareto_k[untied], atol=1e-6)
        if hasattr(arviz, "waic"):
            waic = arviz.waic(posterior)
            assert table.loc[name, ["elpd_waic", "se_waic"]].tolist() == pytest.approx(
                [waic.elpd_waic, waic.se]
            )


def test_loo_and_waic_pick_the_true_model(fits):
    table = bm.compare(fits)
    assert table.index[0] == table.elpd_waic.idxmax() == table.weight.idxmax() == "lc"
    assert table.diff_loo["cbd"] < -2 * table.se_diff_loo["cbd"] < 0


def test_an_outlier_is_located(simulate):
    data = simulate(1)
    deaths = data.deaths.values.copy()
    deaths[0, 3, 7] *= 2
    data = bm.MortalityData.from_arrays(deaths, data.exposure.values, ages=data.ages, years=data.years)
    fit = fitted("lc", data, "nuts")
    assert pointwise_elpd(fit).pareto_k.idxmax()[1:] == (63, 1997)
    with pytest.warns(bm.Notice, match="Pareto k is high.*age 63, 1997"):
        bm.compare({"a": fit, "b": fit})


def test_point_fits_are_ranked_by_information_criteria(simulate):
    data = simulate(2, cohort_sd=0.1)
    fits = {name: fitted(name, data) for name in ("lc", "apc")}
    table = bm.compare(fits)
    assert list(table.index) == ["apc", "lc"] and list(table.rank_bic) == [1, 2]
    assert table.delta_aicc["lc"] == pytest.approx(fits["lc"].aicc - fits["apc"].aicc)


def test_unlike_fits_are_refused(simulate):
    data = simulate(0)
    others = {
        "log rates": fitted("lc", data, likelihood="gaussian"),
        "different cells.*age 60": fitted("lc", data.select(ages=(61, 74))),
        "different data": fitted("lc", simulate(1)),
    }
    for reason, other in others.items():
        with pytest.raises(bm.ModelError, match=f"{reason}.*backtest"):
            bm.compare({"a": fitted("lc", data), "b": other})


def test_checks_pass_the_true_model_and_name_what_is_wrong_with_others(fits, simulate):
    checks = predictive_checks(fits["lc"])
    assert checks.table.passed.all()
    assert stats.kstest(checks.pit.values.ravel(), "uniform").statistic < 0.09
    noisy = predictive_checks(fitted("lc", simulate(3, noise_sd=0.05))).table
    assert list(noisy.index[~noisy.passed]) == ["dispersion"]
    assert not predictive_checks(fitted("lc", simulate(3, cohort_sd=0.03))).table.passed["pattern by cohort"]


def test_commands(fits, tmp_path, capsys):
    for name, fit in fits.items():
        fit.save(tmp_path / f"{name}.nc")
    files = [str(tmp_path / f"{name}.nc") for name in fits]
    assert main(["compare", *files, "--json", "--out", str(tmp_path)]) == 0
    best, _ = json.loads(capsys.readouterr().out)["models"]
    assert best["name"] == "lc" and {"elpd_loo", "se_loo", "elpd_waic", "weight", "n_high_pareto_k"} <= set(
        best
    )
    assert "lc fits best by PSIS-LOO" in (tmp_path / "report.html").read_text()
    assert main(["check", files[0], "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["advice"]
    assert main(["compare", files[0]]) == main(["compare", files[0], files[0]]) == 2
