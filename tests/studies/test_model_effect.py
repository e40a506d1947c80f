import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.studies.anova import functional_anova, without_outliers
from bayesmort.studies.bootstrap import resample_blocks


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
    fit = bm.fit(
        bm.models.lee_carter(likelihood="binomial"),
        bm.read("sample", sex="male", ages=(60, 89)),
        method="point",
        seed=1,
    )
    bootstrap = bm.block_bootstrap(fit, 2025, replicates=100, workers=1, progress=False)
    paths, central, classical = (
        s.life_expectancy(65, years=[2025]) for s in (bootstrap.paths, bootstrap.central, fit.forecast(2025))
    )
    assert float(central.mean()) == pytest.approx(float(classical.mean()), abs=0.1)
    assert central.std() < classical.std() < 1.2 * paths.std() < 2 * classical.std()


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
    assert anova.p_value.between(0, 1).all()
    assert set(pd.read_csv(tmp_path / "intervals.csv").source) == {"RLC1", "RLC2", "posterior"}
