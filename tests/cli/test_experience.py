import json

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "records.csv"
    table = bm.actuarial.sample_records(2000).replace({"manual": "=1+1", "office": "<b>desk</b>"})
    table.loc[5, "exit_date"] = "1999-01-01"
    table.to_csv(path, index=False)
    return str(path)


def test_the_contract(records, tmp_path, capsys):
    flags = f"--out {tmp_path} --from 2008 --to 2012-06-30 --factor occupation --reference sample --initial"
    assert (
        main(["experience", records, *flags.split(), "--drop-bad-rows", "--method", "point", "--json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    cells, ratios = pd.read_csv(tmp_path / "cells.csv"), pd.read_csv(tmp_path / "actual_expected.csv")
    assert list(cells.columns[:6]) == ["region", "sex", "age", "year", "deaths", "exposure"]
    assert list(ratios.columns) == [
        "weight",
        "factor",
        "level",
        "actual",
        "expected",
        "ratio",
        "lower",
        "upper",
    ]
    assert ratios.query("factor == 'all'").weight.tolist() == ["lives", "amounts"]
    assert ratios.actual[0] == cells.deaths.sum() == found["deaths"]
    assert cells.initial_exposure.sum() == pytest.approx(found["exposure"] + found["deaths"] / 2, rel=0.005)
    assert bm.read(tmp_path / "cells.csv").central_exposure.sum() == pytest.approx(found["exposure"])
    assert pd.read_csv(tmp_path / "bad_rows.csv").row.tolist() == [7]
    assert bm.load(tmp_path / "fit.nc").model.rating_factors[0].column == "occupation"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;desk" in page and "<b>desk" not in page
    assert "'=1+1" in set(ratios.level)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "row 7 (id P0000006): its exit is before its entry"),
        ("--from 2010-02-30", "no date"),
        ("--from 2012 --to 2011", "end before it starts"),
        ("--from 2020 --drop-bad-rows", "Nobody"),
        ("--factor postcode", "no column 'postcode'"),
        ("--factor sex", "cannot be a factor"),
        ("--compare", "needs a --factor"),
        ("--factor pension --bands pension=1e9 --drop-bad-rows", "Nobody has a pension in the band"),
    ],
)
def test_refusals(records, tmp_path, refusal, flags, message):
    assert message in refusal("experience", records, "--out", tmp_path, *flags.split())


def test_a_fault_in_a_later_step_is_found_before_the_first_runs(write, tmp_path, refusal):
    job = write(
        '[steps.a]\ncommand = "experience"\n[steps.b]\ncommand = "value"\noptions.yaer = 1\n', "job.toml"
    )
    assert "did you mean year?" in refusal("run", job, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
