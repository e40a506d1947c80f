import numpy as np
import pytest

from bayesmort import pictures
from bayesmort.pictures import drawing_of, second_process
from bayesmort.report.plots.style import panel, rate_axis


def figure(number):
    ax = panel(2, 3)
    ax.plot(np.arange(5), np.exp(number * np.arange(5) - 9))
    rate_axis(ax)  # whose formatter is a lambda
    return ax.figure


@pytest.fixture(scope="module")
def drawn_here():
    return [drawing_of(figure(number))() for number in range(1, 2 * pictures.LONGEST_QUEUE)]


def test_a_second_process_draws_the_same_picture(drawn_here, monkeypatch):
    monkeypatch.setattr(pictures, "saved", None)  # so that this process cannot draw
    with second_process():
        assert drawing_of(figure(1))() == drawn_here[0]


def test_shared_figures_keep_their_order(drawn_here):
    with second_process():
        drawings = [drawing_of(figure(number + 1)) for number in range(len(drawn_here))]
        assert [drawing() for drawing in drawings] == drawn_here
    assert len(set(drawn_here)) == len(drawn_here)


def test_figures_are_drawn_here_if_the_second_process_dies(drawn_here, monkeypatch, tmp_path):
    (tmp_path / "dies.py").write_text("raise SystemExit(1)")
    monkeypatch.setattr(pictures, "__file__", str(tmp_path / "dies.py"))
    with second_process():
        assert [drawing_of(figure(number))() for number in (1, 2)] == drawn_here[:2]
