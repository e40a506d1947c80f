import json

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main


def test_the_summary_and_the_csv_hold_the_selection(tmp_path, capsys):
    out = tmp_path / "out.csv"
    assert main(["data", "sample", "--sex", "male", "--ages", "0-98", "--out", str(out)]) == 0
    assert "ages 0-98; years 1974-2012" in capsys.readouterr().out
    assert list(pd.read_csv(out)) == ["region", "sex", "age", "year", "deaths", "exposure"]
    assert bm.read(out).to_frame().equals(bm.read("sample", sex="male", ages=(0, 98)).to_frame())


@pytest.mark.filterwarnings("always::bayesmort.errors.Notice")
def test_reader_flags_reach_the_readers(tmp_path, capsys):
    path = tmp_path / "fund.csv"
    path.write_text("age;year;claims;lives\n60;2020;1,5;1.000\n61;2020;0;0\n")
    flags = ["--column", "deaths=claims", "--column", "exposure=lives", "--open-age", "--json"]
    assert main(["data", str(path), *flags]) == 0
    output = capsys.readouterr()
    summary = json.loads(output.out)
    (population,) = summary["populations"]
    assert [population[name] for name in ("deaths", "exposure", "cells", "masked")] == [1.5, 1000, 1, 1]
    assert summary["open_age"] and "zero exposure" in output.err


def test_a_missing_file_exits_with_status_2(refusal, tmp_path):
    assert "does not exist" in refusal("data", tmp_path / "absent.csv")


def test_it_says_which_column_became_what_and_draws_the_rates(tmp_path, capsys):
    flags = ["--age-groups", "0,1,5,50", "--open-at", "90", "--year-groups", "5"]
    assert main(["data", "sample", *flags, "--plot", str(tmp_path / "rates.svg")]) == 0
    output = capsys.readouterr().out
    assert "ages 0-90+ in 5 groups; years 1978-2012 in periods of 5" in output
    assert "  exposures: exposure" in output
    assert "2008-2012" in (tmp_path / "rates.svg").read_text()


def test_half_of_a_pair_is_shown_and_written(tmp_path, capsys):
    path, out = tmp_path / "deaths.csv", tmp_path / "out.csv"
    path.write_text(";;2015;2016\nmen;65 years;7405;7000\n;66 and up;90000;80000\n")
    assert main(["data", str(path), "--years", "2015", "--out", str(out)]) == 2
    output = capsys.readouterr()
    assert "97,405" in output.out and "Exposures are missing" in output.err
    assert pd.read_csv(out).values.tolist()[0] == ["all", "male", 65, 2015, 7405, 1]


def test_our_own_csv_reads_back_unchanged(tmp_path):
    regions = [
        "#1",
        "+East",
        "-",
        "007",
        "=SUM(A1)",
        "@home",
        "AB: North",
        "Korea, Republic of",
        "NA",
        "Total",
    ]
    frame = pd.DataFrame({"region": regions, "sex": "male", "age": "60-64", "year": "2000-2004", "m": 1 / 70})
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    frame.to_parquet(tmp_path / "in.parquet")
    assert main(["data", str(tmp_path / "in.parquet"), "--out", str(first)]) == 0
    assert main(["data", str(first), "--out", str(second)]) == 0
    assert "'=SUM(A1)" in first.read_text() and second.read_text() == first.read_text()
    assert list(bm.read(second).to_frame()["region"]) == regions
