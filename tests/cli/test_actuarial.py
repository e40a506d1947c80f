import json
from pathlib import Path

import pandas as pd
import pymort
import pytest

import bayesmort as bm
from bayesmort.cli import main


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    bm.fit("lc", bm.read("sample", sex="male", ages=(60, 94)), method="point", seed=1).save(path)
    return str(path)


def test_tables_from_a_base_table_and_a_long_term_rate(saved, tmp_path):
    base = tmp_path / "base.csv"
    pd.DataFrame({"age": range(60, 100), "q": [0.005 * 1.1**k for k in range(40)]}).to_csv(base, index=False)
    flags = f"--base-table male={base} --base-year 2010 --long-term-rate 60=3,100=1 --long-term-period 5"
    assert (
        main(["tables", saved, "--to", "2025", "--paths", "51", "--out", str(tmp_path), *flags.split()]) == 0
    )
    q = pd.read_csv(tmp_path / "q.csv")
    assert list(q.columns) == ["region", "sex", "age", "year", "q"]
    assert q.iloc[0].tolist() == ["DNK", "male", 60, 2010, pytest.approx(0.005)]
    scale = pd.read_csv(tmp_path / "improvement.csv").set_index(["age", "year"]).improvement
    assert scale[70, 2025] == pytest.approx(0.025, rel=0.02)
    assert "beside the model&#39;s own view" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_value_writes_its_contract_and_text_stays_text(saved, tmp_path, capsys):
    members = tmp_path / "scheme.csv"
    members.write_text("id,sex,age,pension\n=1+1,male,65,1000\n007,male,80.5,500\n")
    flags = (
        f"--year 2013 --interest 0.02 --frequency 12 --paths 300 --long-term-rate 3 --json --out {tmp_path}"
    )
    assert main(["value", saved, str(members), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["lower"] < found["own_view_mean"] < found["mean"] < found["upper"]
    assert 0 < found["one_year_var_995"] < found["run_off_var_995"] and found["standard_formula"] > 0
    assert found["monte_carlo_error"]["run_off_var_995"] > 0
    values, flows = pd.read_csv(tmp_path / "members.csv"), pd.read_csv(tmp_path / "cash_flows.csv")
    assert values.id.tolist() == ["'=1+1", "007"]
    assert [values.value.sum(), flows.present_value.sum()] == pytest.approx([found["mean"]] * 2)
    assert f"{found['mean']:,.0f}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_forecast_sets_the_rate_beside_the_models_own_view(saved, tmp_path):
    assert (
        main(["forecast", saved, *f"--to 2060 --paths 400 --long-term-rate 3% --out {tmp_path}".split()]) == 0
    )
    rates = pd.read_csv(tmp_path / "rates.csv").set_index(["age", "year"])["median"]
    assert (rates[70, 2060] / rates[70, 2035]) ** (1 / 25) == pytest.approx(0.97, abs=0.001)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "beside the model&#39;s own view" in page
    assert "long_term_rate=bm.lifetable.LongTermRate(percent=3.0" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--long-term-rate 1,5", "write a percentage"),
        ("--long-term-sd 0.5", "need --long-term-rate"),
        ("--base-year 2010", "need --base-table"),
        ("--quantile 99.5", "probability between 0 and 1"),
        ("--from 1900", "rates start in 1974"),
    ],
)
def test_refusals(saved, tmp_path, refusal, flags, message):
    assert message in refusal("tables", saved, "--to", 2020, "--out", tmp_path, *flags.split())


def test_the_member_file_is_never_overwritten(saved, tmp_path, refusal):
    (members := tmp_path / "members.csv").write_text("sex,age,pension\nmale,65,1\n")
    flags = "--year", 2013, "--interest", 0.02, "--out", tmp_path
    assert "would be overwritten" in refusal("value", saved, members, *flags)


def test_a_published_basis_is_valued_with_no_fit_and_bridged_to_one(saved, write, tmp_path, capsys):
    soa = Path(pymort.__file__).parent / "table_xml"
    members = write("sex,age,pension\nmale,65,1\n")
    flags = (
        f"--base-table {soa / 't3123.xml'} --base-sheet 2 --base-year 2014 --scale {soa / 't3135.xml'} "
        f"--year 2014 --interest 0.06 --paths 200 --json --out {tmp_path}"
    ).split()
    assert main(["value", str(members), *flags]) == 0
    assert round(json.loads(capsys.readouterr().out)["mean"], 4) == 11.9318
    assert main(["value", saved, str(members), *flags]) == 0
    assert round(json.loads(capsys.readouterr().out)["bridge"][0]["value"], 4) == 11.9318
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("RP-2014", "MP-2014", "DNK", "Mortality 10% lower", "uration"))


def test_regions_in_any_script_keep_their_names_in_files(tmp_path):
    men, regions = bm.read("sample", sex="male", ages=(60, 94)), ["東京", "大阪", "Київ", "a/b", "a b"]
    counts = [own.values.repeat(len(regions), axis=0) for own in (men.deaths, men.exposure)]
    data = bm.MortalityData.from_arrays(*counts, ages=men.ages, years=men.years, region=regions, sex="male")
    bm.fit("p-one", data, method="point", seed=1).save(fit := tmp_path / "fit.nc")
    assert main(["tables", str(fit), *f"--to 2014 --paths 20 --out {tmp_path}".split()]) == 0
    names = [path.name.casefold() for path in tmp_path.glob("q_*.xml")]
    assert len(names) == len(regions)
    assert all(region.casefold() in " ".join(names) for region in regions[:3])
