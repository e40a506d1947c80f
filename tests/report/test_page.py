import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bayesmort.errors import Notice, notify
from bayesmort.report import tables
from bayesmort.report.page import Card, IntervalCell, Page, format_value, recorded_notices
from bayesmort.report.plots.style import axes, fan, panel, plain
from bayesmort.report.tables import write_csv

MARKUP = "<script>x</script>"


def test_text_stays_text_in_every_block():
    page = Page(MARKUP, MARKUP)
    for add in (page.heading, page.text, page.code, page.answer, page.reproduce):
        add(MARKUP)
    page.cards([Card(MARKUP, MARKUP, MARKUP)])
    page.table(pd.DataFrame({"a": [IntervalCell(MARKUP, MARKUP)]}))
    page.notices([MARKUP])
    page.verdict(True, MARKUP)
    page.facts({MARKUP: MARKUP})
    page.table(pd.DataFrame({MARKUP: [MARKUP]}), MARKUP)
    page.figure(axes(), f'">{MARKUP}')
    assert "<script" not in page.html()
    assert page.html().count("&lt;script&gt;") == 23


def test_figures_are_embedded_and_closed():
    before = plt.get_fignums()
    page, grid = Page("title"), [panel(), axes()]
    grid[0].set_title(plain(r"$\nonsense$"))
    page.figure(grid)
    assert 'src="data:image/png;base64,iVBOR' in page.html()
    assert plt.get_fignums() == before


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (81.2, "81.20"),
        (-14814.16, "-14814"),
        (0.00123456, "0.001235"),
        (2050, "2050"),
        (np.nan, "–"),
        (True, "yes"),
    ],
)
def test_cells(value, text):
    assert format_value(value) == text


def test_recorded_notices_are_kept_once_and_still_shown():
    with pytest.warns(Warning) as shown, recorded_notices() as notices:
        notify("masked")
        notify("masked")
        warnings.warn("a library's", RuntimeWarning, stacklevel=1)
    assert notices == ["masked"]
    assert [warning.category for warning in shown] == [Notice, RuntimeWarning]


def test_fan_holds_the_central_share_of_draws():
    ax = fan(axes(), [0, 1], np.tile(np.arange(101.0)[:, None], 2), levels=(80,))
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1].round(9)) == {10, 90}
    assert list(ax.lines[0].get_ydata()) == [50, 50]
    plt.close(ax.figure)


def test_csv_quotes_formulas_and_keeps_numbers(tmp_path):
    write_csv(pd.DataFrame({"region": ["=1+1", "@a", "ITA"], "+x": [-1.5, 0.125, 2]}), tmp_path / "a.csv")
    read = pd.read_csv(tmp_path / "a.csv")
    assert read.to_dict("list") == {"region": ["'=1+1", "'@a", "ITA"], "'+x": [-1.5, 0.125, 2]}


@pytest.mark.parametrize("name", ["plain", "=1+1", 'a, "b"\nc'])
def test_a_long_table_reads_back_like_a_short_one(name, tmp_path, monkeypatch):
    frame = pd.DataFrame({"region": [name, "Å", None], "year": [1, 2, 3], "m": [0.1 + 0.2, np.nan, 1e-300]})
    write_csv(frame, tmp_path / "short.csv")
    monkeypatch.setattr(tables, "MANY_ROWS", 1)
    write_csv(frame, tmp_path / "long.csv")
    short, long = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("short", "long"))
    pd.testing.assert_frame_equal(short, long, check_exact=True)
