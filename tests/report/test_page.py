import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bayesmort.errors import Notice, notify
from bayesmort.report.page import Page, format_value, recorded_notices
from bayesmort.report.plots.style import axes, fan, panels, plain
from bayesmort.report.tables import write_csv

MARKUP = "<script>x</script>"


def test_text_stays_text_in_every_block():
    page = Page(MARKUP, MARKUP)
    for add in (page.heading, page.text, page.code, page.reproduce):
        add(MARKUP)
    page.notices([MARKUP])
    page.verdict(True, MARKUP)
    page.facts({MARKUP: MARKUP})
    page.table(pd.DataFrame({MARKUP: [MARKUP]}), MARKUP)
    page.figure(axes(), f'">{MARKUP}')
    assert "<script" not in page.html()
    assert page.html().count("&lt;script&gt;") == 17


def test_figures_are_embedded_and_closed():
    before = plt.get_fignums()
    page, grid = Page("title"), panels(5)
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
