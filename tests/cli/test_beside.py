"""Another projection beside ours."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.evaluation import read_projections

JOB = [
    "project",
    "sample",
    "--sex",
    "male",
    "--ages",
    "60-98",
    "--model",
    "lc",
    "--method",
    "point",
    "--paths",
    "100",
    "--to",
    "2050",
    "--seed",
    "1",
]


def test_rates_and_life_expectancies_are_tabled_with_the_improvement_that_they_imply(tmp_path, write):
    fit = bm.fit("lc", bm.read("sample", sex="male", ages=(60, 98)), method="point")
    last, years = fit.central_rates(2012).values.ravel(), np.arange(2012, 2051)
    rates = pd.DataFrame(np.outer(0.99 ** (years - 2012), last), pd.Index(years, name="year"), fit.data.ages)
    official = write(rates.to_csv(), "official_mx.csv")
    table = write("region,year,e65\nDenmark,2030,19\nDenmark,2050,21\nSweden,2050,23\n", "<b>.csv")
    out = tmp_path / "out"
    assert main([*JOB, "--beside", f"male={official}", "--beside", str(table), "--out", str(out)]) == 0
    rows = pd.read_csv(out / "beside.csv").query("year == 2050").set_index("projection")
    ours = pd.read_csv(out / "indicators.csv").query("year == 2050 and indicator == 'e65'")["median"].item()
    assert (rows.other["<b>.csv"], rows["median"]["<b>.csv"]) == (21, pytest.approx(ours, abs=1e-3))
    implied = pd.read_csv(out / "beside_improvements.csv").query("projection == 'official_mx.csv'")
    assert len(implied) == 4
    np.testing.assert_allclose(implied.theirs, 1, atol=0.03)
    assert "&lt;b&gt;.csv puts life expectancy at 65 in 2050 at 21.0" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("region,year,e65\nSweden,2050,23\n", "has none of DNK male"),
        ("sex,year,e65\nfemale,2050,23\n", "has none of DNK male"),
        ("year,e65\n2050,85\n", "e65 is no life expectancy"),
        ("year,e65\n2000,15\n", "no life expectancy after 2012"),
        ("year,e65\n2060,23\n", "give a later --to"),
        ("year,gdp\n2050,23\n", "takes death rates, or a table"),
    ],
)
def test_a_projection_that_cannot_be_compared_is_refused(content, cause, write, refusal, tmp_path):
    assert cause in refusal(*JOB, "--beside", write(content), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_row_is_used_or_named(write, danish_males):
    path = write("region,year,e65\nDenmark.,2030,19\n\uff24enmark,2040,20\nDanmark,2050,21\n")
    with pytest.warns(bm.Notice) as notices:
        (other,) = read_projections(path, danish_males)
    assert other.expectancies.e65.to_dict() == {2030: 19, 2040: 20}
    assert "left out the rows of Danmark male" in str(notices[-1].message)


def test_a_faulty_table_of_life_expectancies_is_refused_for_its_own_fault(write, danish_males):
    with pytest.raises(bm.DataError, match=r"^\S+, row 3, column 'e65': '2o' is not a number"):
        read_projections(write("year,e65\n2030,19\n2040,2o\n"), danish_males)


def test_official_files_are_read_as_they_come(shared_data):
    data = bm.read(shared_data / "hmd", region="USA", sex="male", ages=(0, 100), years=(2000, 2023))
    (ssa,) = read_projections(shared_data / "official/ssa_2025_q_M.csv.gz", data)
    assert ssa.expectancies.e65[2050] == pytest.approx(20.0, abs=0.06)
    (un,) = read_projections(shared_data / "official/un_wpp2024_e0_projected.csv", data)
    assert un.population == "USA male" and 2050 in un.expectancies.index
