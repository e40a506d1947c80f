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
