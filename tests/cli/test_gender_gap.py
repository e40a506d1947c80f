import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.cli import main


def test_several_regions_give_tables_and_a_report_that_keep_names_as_text(tmp_path):
    frame, rng = bm.read("sample", ages=(55, 80), years=(2000, 2012)).to_frame(), np.random.default_rng(0)
    parts = [
        frame.assign(region=name, deaths=rng.poisson(frame.deaths * size), exposure=frame.exposure * size)
        for name, size in {"=A": 0.2, "<i>B": 1, "C$_$": 5}.items()
    ]
    pd.concat(parts).to_csv(tmp_path / "three.csv", index=False)
    flags = "--method point --cir-ages 60-70 --clusters 2 --replicates 10 --workers 1 --seed 1"
    assert main(["gender-gap", str(tmp_path / "three.csv"), *flags.split(), "--out", str(tmp_path)]) == 0
    parameters = pd.read_csv(tmp_path / "parameters.csv")
    assert list(parameters)[:5] == ["region", "age", "alpha", "zeta", "sigma"] and len(parameters) == 33
    clusters = pd.read_csv(tmp_path / "clusters.csv").query("parameter == 'stationary_sd'")
    assert dict(zip(clusters.region, clusters.cluster, strict=True)) == {"'=A": 2, "<i>B": 1, "C$_$": 1}
    report = (tmp_path / "report.html").read_text()
    assert "&lt;i&gt;B" in report and "<i>B" not in report and "lc, binomial, logit link" in report


def test_one_sex_is_refused(tmp_path, capsys):
    assert main(["gender-gap", "sample", "--sex", "male", "--out", str(tmp_path)]) == 2
    assert "Read both sexes" in capsys.readouterr().err
