"""Figures as PNG images. Matplotlib draws on one core, so a command may start a second process to help.

That process runs this module, which therefore imports nothing else of the package.
"""

import io
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING

import cloudpickle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_QUEUE = 4  # of figures that wait for the second process. Further ones are drawn in this one

Drawing = Callable[[], bytes]
"""Gives a figure's PNG, and waits for it if need be."""


def saved(figure: "Figure", kind: str) -> bytes:
    """The figure as "png", "svg" or "pdf". Its layout is fixed at the first call."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    FigureCanvasAgg(figure)
    content = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, and is whole in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)  # or saving would draw it twice
        if kind == "png":  # whose default compression takes as long as the drawing
            figure.savefig(content, format=kind, dpi="figure", pil_kwargs={"compress_level": 3})
        else:
            figure.savefig(content, format=kind, dpi="figure")
    return content.getvalue()


class _SecondProcess:
    """Takes pickled figures on its standard input, and answers each with its PNG."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-P", __file__], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._messenger = ThreadPoolExecutor(1)
        self._answers: list[Future[bytes]] = []

    @property
    def is_busy(self) -> bool:
        return sum(not answer.done() for answer in self._answers) >= LONGEST_QUEUE

    def draw(self, figure: "Figure") -> Drawing:
        pickled = cloudpickle.dumps(figure)
        answer = self._messenger.submit(self._exchange, pickled)
        self._answers.append(answer)
        # If the process has died, the figure is drawn here, where any fault of its own will show.
        return lambda: saved(pickle.loads(pickled), "png") if answer.exception() else answer.result()

    def _exchange(self, pickled: bytes) -> bytes:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(pickled)
        self._process.stdin.flush()
        return bytes(pickle.load(self._process.stdout))

    def stop(self) -> None:
        self._process.kill()
        self._messenger.shutdown()
        with suppress(OSError):  # a figure that was half sent
            self._process.communicate()


_HELPER: ContextVar[_SecondProcess | None] = ContextVar("helper", default=None)


@contextmanager
def second_process() -> Iterator[None]:
    """Share the block's figures with another process. Enter it early, as that takes a while to start."""
    helper = _SecondProcess()
    token = _HELPER.set(helper)
    try:
        yield
    finally:
        _HELPER.reset(token)
        helper.stop()


def drawing_of(figure: "Figure") -> Drawing:
    """Have the second process draw a figure, if there is one with time to spare, or else draw it now."""
    helper = _HELPER.get()
    if helper and not helper.is_busy:
        return helper.draw(figure)
    png = saved(figure, "png")
    return lambda: png


def _serve() -> None:
    from matplotlib.figure import Figure

    blank = Figure()
    blank.add_subplot()
    saved(blank, "png")  # loads the fonts while the model is still being fitted
    while True:  # until the other process ends this one, or closes its input
        pickle.dump(saved(pickle.load(sys.stdin.buffer), "png"), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
