import pandas as pd
import pytest

from bayesmort.cli import main
from bayesmort.errors import Notice
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page

TABLE = pd.DataFrame({"a": [1]})


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


def test_only_untouched_files_of_the_earlier_run_are_removed(tmp_path):
    write_folder(tmp_path, Page("first"), dict.fromkeys(["old.csv", "tables/old.csv", "edited.csv"], TABLE))
    (tmp_path / "edited.csv").write_text("a\n2\n")
    (tmp_path / "annuity.csv").write_text("the user's")
    (tmp_path / "notes.txt").write_text("the user's")
    with pytest.warns(Notice) as notices:
        write_folder(tmp_path, Page("second"), {"new.csv": TABLE})
    assert names_in(tmp_path) == {"report.html", "new.csv", "edited.csv", "annuity.csv", "notes.txt"}
    removed, kept = (str(notice.message) for notice in notices)
    assert "old.csv, tables/old.csv" in removed and "annuity.csv, edited.csv" in kept


def test_a_report_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    write_folder(tmp_path / "out", Page("first"), {"../outside.csv": TABLE})
    write_folder(tmp_path / "out", Page("second"), {})
    assert (tmp_path / "outside.csv").exists()


def test_commands_clear_each_others_tables_and_keep_the_fit(tmp_path):
    job = "project sample --sex male --ages 70-90 --years 2000-2012 --model lc --method point --to 2014"
    assert main([*job.split(), "--paths", "10", "--annuity-age", "70", "--out", str(tmp_path)]) == 0
    assert "annuity.csv" in names_in(tmp_path)
    assert main(["check", str(tmp_path / "fit.nc"), "--out", str(tmp_path)]) == 0
    assert names_in(tmp_path) == {"fit.nc", "checks.csv", "report.html"}
