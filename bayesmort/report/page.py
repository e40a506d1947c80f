"""A report as one HTML file that needs no other file, no script and no network."""

import base64
import json
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from numbers import Integral, Real
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg

from bayesmort.errors import BayesmortError, ConvergenceWarning, Notice
from bayesmort.files import atomic_path
from bayesmort.pictures import drawing_of, saved
from bayesmort.report.labels import heading

DOTS_PER_INCH = 170
SCREEN_DOTS_PER_INCH = 100
LONGEST_OPEN_TABLE = 30
LONGEST_PRINTED_TABLE = 120
FIGURE_FORMATS = ("svg", "pdf", "png")


class RecordedNotice(str):
    """A notice's words, with its `kind`."""

    kind: type[Warning] = Notice


@contextmanager
def recorded_notices() -> Iterator[list[RecordedNotice]]:
    """Collect the notices that the block gives, in a list that is filled when it ends. They still show."""
    notices: list[RecordedNotice] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Notice)
            yield notices
    finally:
        for warning in {str(warning.message): warning for warning in caught}.values():
            if issubclass(warning.category, Notice | ConvergenceWarning):
                notices.append(RecordedNotice(warning.message))
                notices[-1].kind = warning.category
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


@dataclass(frozen=True)
class IntervalCell:
    """A table's cell that holds a value, and beneath it its interval."""

    value: str
    interval: str = ""


class Card(NamedTuple):
    """A key figure."""

    label: str
    value: str
    detail: str = ""


class GridCell(NamedTuple):
    """A cell of a user's own file, with the style that says what became of it."""

    text: str
    style: str


class Image(NamedTuple):
    """An embedded figure, with its size on a screen."""

    png: str
    width: int
    height: int
    title: str


def format_value(value: object, digits: int = 4) -> str:
    """A cell's text: numbers to `digits` significant digits, never dropping a digit before the point."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value))):
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return f"{number:.0f}" if abs(number) >= 10 ** (digits - 1) else f"{number:#.{digits}g}".rstrip(".")
    return str(value)


def _cell(value: object, digits: int) -> tuple[str, str]:
    return (
        (value.value, value.interval)
        if isinstance(value, IntervalCell)
        else (format_value(value, digits), "")
    )


def _file_name(number: int, title: str) -> str:
    letters = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode().lower()
    return "-".join([f"{number:02}", *re.findall(r"[a-z0-9]+", letters)[:8]])[:80]


class Page:
    """Blocks in the order they were added. Every text is escaped.

    Parameters
    ----------
    title, subtitle : str
        The page's heading.
    figures : {"svg", "pdf", "png"}, optional
        Also keep each figure in this format, in `saved_figures`, and each table in `saved_tables`.
    """

    def __init__(self, title: str, subtitle: str = "", figures: str | None = None) -> None:
        if figures not in (None, *FIGURE_FORMATS):
            raise BayesmortError(f"Figures are saved as {', '.join(FIGURE_FORMATS)}, not as {figures!r}.")
        self.title, self.subtitle, self._format = title, subtitle, figures
        self.saved_figures: dict[str, bytes] = {}
        self.saved_tables: dict[str, pd.DataFrame] = {}
        self._blocks: list[dict[str, object]] = []
        self._heading = title

    def _add(self, kind: str, **content: object) -> None:
        self._blocks.append({"kind": kind, **content})

    def heading(self, text: str, level: int = 2) -> None:
        """Level 2 starts a section, listed in the contents; level 3 is a subsection."""
        self._heading = text
        self._add("section" if level == 2 else "subsection", text=text, anchor=f"s{len(self._blocks)}")

    def answer(self, text: str) -> None:
        """A paragraph of the opening, in larger type."""
        self._add("answer", text=text)

    def cards(self, cards: Sequence[Card]) -> None:
        """A row of key figures."""
        self._add("cards", cards=cards)

    def text(self, text: str) -> None:
        """A paragraph."""
        self._add("text", text=text)

    def code(self, text: str) -> None:
        """Lines in a fixed-width font."""
        self._add("code", text=text)

    def recipes(self, recipes: Mapping[str, str], folded: bool = True) -> None:
        """The text of each recipe that there is, under its name."""
        for name, text in recipes.items():
            if text:
                self._add("recipe", caption=name, text=text, folded=folded)

    def grid(self, rows: Sequence[Sequence[GridCell]], caption: str) -> None:
        """A part of a user's own file."""
        self._add("grid", rows=rows, caption=caption)

    def notices(self, notices: Iterable[str], title: str = "Keep in mind") -> None:
        """An amber box that lists each notice once, if there is any."""
        if lines := list(dict.fromkeys(notices)):
            self._add("notices", lines=lines, text=title)

    def verdict(self, passed: bool | None, text: str) -> None:
        """A box: green if `passed`, red if not, grey for None."""
        self._add("verdict", state="neutral" if passed is None else "good" if passed else "bad", text=text)

    def facts(self, facts: Mapping[str, object]) -> None:
        """Names, each beside its value."""
        self._add("facts", facts={name: format_value(value) for name, value in facts.items()})

    def table(
        self,
        frame: pd.DataFrame,
        caption: str = "",
        *,
        digits: int = 4,
        folded: bool = False,
        numbers: pd.DataFrame | None = None,
        verbatim: Container[str] = (),
    ) -> None:
        """The columns, after the index if it has a name. A long table starts folded.

        Parameters
        ----------
        frame : DataFrame
            Of text, numbers and `IntervalCell`s.
        caption : str
            Shown above it.
        digits : int
            Significant digits of its numbers.
        folded : bool
            Whether even a short table starts folded.
        numbers : DataFrame, optional
            What to save in its place, when its cells are written out for reading.
        verbatim : container of str
            Columns that bear a user's own names, which are not put into plain words.
        """
        frame = frame.reset_index() if any(frame.index.names) else frame
        self._add(
            "table",
            caption=caption,
            columns=[str(name) if name in verbatim else heading(name) for name in frame.columns],
            numeric=[
                pd.api.types.is_numeric_dtype(column)
                or any(isinstance(cell, IntervalCell) for cell in column)
                for _, column in frame.items()
            ],
            rows=[[_cell(value, digits) for value in row] for row in frame.itertuples(index=False)],
            folded=folded or len(frame) > LONGEST_OPEN_TABLE,
            printed=len(frame) <= LONGEST_PRINTED_TABLE,
        )
        if self._format:
            name = _file_name(len(self.saved_tables) + 1, self._heading)
            self.saved_tables[f"{name}.csv"] = frame if numbers is None else numbers

    def figure(
        self, drawn: Axes | Sequence[Axes], caption: str = "", columns: int = 2, aside: bool = False
    ) -> None:
        """Embed the figures of these axes under one caption, in `columns` that a phone shows as one.

        With `aside`, they stand to the right of what follows.
        """
        grid = [drawn] if isinstance(drawn, Axes) else drawn
        images = list(map(self._image, grid))
        if images:
            self._add(
                "figure", images=images, caption=caption, columns=min(columns, len(images)), aside=aside
            )

    def _image(self, ax: Axes) -> Callable[[], Image]:
        """The figure may be drawn elsewhere, and only the page's text waits for it."""
        figure = ax.get_figure(root=True)
        assert figure is not None
        if figure.canvas.manager is not None:
            import matplotlib.pyplot as plt

            plt.close(figure)
        FigureCanvasAgg(figure)  # pyplot's may be a window, which a new resolution would resize
        figure.set_dpi(DOTS_PER_INCH)  # before the layout, so that each text is measured once
        title = ax.get_title("left") or ax.get_title() or ax.get_ylabel()
        if self._format:
            name = _file_name(len(self.saved_figures) + 1, title or self._heading)
            self.saved_figures[f"{name}.{self._format}"] = saved(figure, self._format)
        width, height = (round(inches * SCREEN_DOTS_PER_INCH) for inches in figure.get_size_inches())
        drawing = drawing_of(figure)
        return lambda: Image(base64.b64encode(drawing()).decode(), width, height, title)

    def reproduce(self, commands: str, versions: Mapping[str, str] | None = None) -> None:
        """The closing section: the commands or Python lines, and the libraries' versions."""
        versions = versions or {name: version(name) for name in ("bayesmort", "pymc", "nutpie", "numpy")}
        self.heading("How to reproduce")
        if commands:
            self.code(commands)
        self.text("Made with " + ", ".join(f"{name} {number}" for name, number in versions.items()) + ".")

    def html(self, files: Mapping[str, str | None] | None = None) -> str:
        """The page. `files` are those written beside it, each with its digest."""
        loader = jinja2.PackageLoader("bayesmort.report", ".")
        templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return templates.get_template("page.html").render(
            title=self.title, subtitle=self.subtitle, blocks=self._blocks, files=json.dumps(files or {})
        )

    def save(self, path: str | os.PathLike[str], files: Mapping[str, str | None] | None = None) -> None:
        """Write the `html` atomically."""
        with atomic_path(path) as scratch:
            scratch.write_text(self.html(files), encoding="utf-8", errors="backslashreplace")
