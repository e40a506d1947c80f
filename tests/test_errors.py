import pytest

import bayesmort as bm
from bayesmort.cli.app import main


def test_a_notice_points_at_the_callers_line():
    data = bm.read("sample", sex="male", ages=(20, 30))
    with pytest.warns(bm.Notice, match="older ages") as caught:
        bm.fit("cbd", data, method="point")
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("Choose one --sex from female, male.", "Choose one `sex=` from female, male."),
        ("Give --rate-scale 1000.", "Give `rate_scale=1000`."),
        ("Give --quantity m, or --sheet 2020", "Give `quantity='m'`, or `sheet='2020'`"),
        ("Give --where 'cause=all causes'", "Give `where={'cause': 'all causes'}`"),
        ("Give --sheet 'Men'\"'\"'s'", 'Give `sheet="Men\'s"`'),
        ("Give --label '>=90=AGE'", "Give `labels={'>=90': 'AGE'}`"),
        ("Give --decimal ., or --decimal ,", "Give `decimal='.'`, or `decimal=','`"),
        ("Select --years 2000-2001.", "Select `years=(2000, 2001)`."),
        ("Use --from and --to, or --drop-bad-rows.", "Use `first=` and `last=`, or `drop_bad_rows=True`."),
        ("Check with `--column`.", "Check with `columns=`."),
        ("See `bayesmort fit DATA --out F`.", "See `bayesmort fit DATA --out F`."),
        ("a--b.csv holds '--x-y'.", "a--b.csv holds '--x-y'."),
    ],
)
def test_an_error_names_pythons_arguments(written, shown):
    assert str(bm.DataError(written)) == shown


def test_one_refusal_names_the_flag_in_a_command_and_the_argument_in_python(tmp_path, capsys):
    (path := tmp_path / "table.csv").write_text("age,year,qx\n0,2000,4.5\n")
    assert main(["data", str(path)]) == 2
    assert "--rate-scale" in capsys.readouterr().err
    with pytest.raises(bm.DataError, match="`rate_scale=") as caught:
        bm.read(path)
    assert "--" not in str(caught.value)
