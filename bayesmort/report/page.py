"""A report as one HTML file that needs no other file, no script and no network."""

import base64
import io
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from numbers import Integral, Real
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesmort.errors import ConvergenceWarning, Notice
from bayesmort.files import atomic_path

DOTS_PER_INCH = 130
SCREEN_DOTS_PER_INCH = 96
LONGEST_OPEN_TABLE = 30


@contextmanager
def recorded_notices() -> Iterator[list[str]]:
    """Collect the notices that the block gives, in a list that is filled when it ends. They still show."""
    notices: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Notice)
            yield notices
    finally:
        for warning in {str(warning.message): warning for warning in caught}.values():
            if issubclass(warning.category, Notice | ConvergenceWarning):
                notices.append(str(warning.message))
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def format_value(value: Any, digits: int = 4) -> str:
    """A cell's text: numbers to `digits` significant digits, never dropping a digit before the point."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value))):
        return "–"
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        return f"{number:.0f}" if abs(number) >= 10 ** (digits - 1) else f"{number:#.{digits}g}".rstrip(".")
    return str(value)


class Page:
    """Blocks in the order they were added. Every text is escaped."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})

    def heading(self, text: str, level: int = 2) -> None:
        """Level 2 starts a section, listed at the top of the page; level 3 is a subsection."""
        self._add("section" if level == 2 else "subsection", text=text, anchor=f"s{len(self._blocks)}")

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def notices(self, notices: Iterable[str]) -> None:
        if lines := list(dict.fromkeys(notices)):
            self._add("notices", lines=lines)

    def verdict(self, passed: bool | None, text: str) -> None:
        """A box: green if `passed`, red if not, grey for None."""
        self._add("verdict", state="neutral" if passed is None else "good" if passed else "bad", text=text)

    def facts(self, facts: Mapping[str, Any]) -> None:
        self._add("facts", facts={name: format_value(value) for name, value in facts.items()})

    def table(self, frame: pd.DataFrame, caption: str = "", *, digits: int = 4, folded: bool = False) -> None:
        """The columns, after the index if it has a name. A long table starts folded."""
        frame = frame.reset_index() if any(frame.index.names) else frame
        self._add(
            "table",
            caption=caption,
            columns=[str(name) for name in frame.columns],
            numeric=[pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
            rows=[[format_value(value, digits) for value in row] for row in frame.itertuples(index=False)],
            folded=folded or len(frame) > LONGEST_OPEN_TABLE,
        )

    def figure(self, drawn: Any, caption: str = "") -> None:
        """Embed and close a matplotlib figure, given as itself, its axes, or an array of its axes."""
        figure = np.ravel(drawn)[0].figure
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=DOTS_PER_INCH)
        plt.close(figure)
        width = round(figure.get_figwidth() * SCREEN_DOTS_PER_INCH)
        self._add("figure", image=base64.b64encode(image.getvalue()).decode(), width=width, caption=caption)

    def reproduce(self, commands: str, versions: Mapping[str, str] | None = None) -> None:
        """The closing section: the commands or Python lines, and the libraries' versions."""
        versions = versions or {name: version(name) for name in ("bayesmort", "pymc", "nutpie", "numpy")}
        self.heading("How to reproduce")
        if commands:
            self.code(commands)
        self.text("Made with " + ", ".join(f"{name} {number}" for name, number in versions.items()) + ".")

    def html(self, files: Mapping[str, str | None] | None = None) -> str:
        loader = jinja2.PackageLoader("bayesmort.report", ".")
        templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        template = templates.get_template("page.html")
        return template.render(
            title=self.title, subtitle=self.subtitle, blocks=self._blocks, files=json.dumps(files or {})
        )

    def save(self, path: str | os.PathLike[str], files: Mapping[str, str | None] | None = None) -> None:
        with atomic_path(path) as scratch:
            scratch.write_text(self.html(files), encoding="utf-8", errors="backslashreplace")
