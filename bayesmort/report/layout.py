"""One plot for one or for many populations, laid out to stay readable."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesmort.report.plots.style import panels


def small_multiples(draw: Callable[..., Any], labels: Sequence[str], **options: Any) -> np.ndarray:
    """Call `draw(population=, ax=)` for each label, on common scales. `options` go to `panels`."""
    grid = panels(len(labels), **{"sharey": True, **options})
    for number, (label, ax) in enumerate(zip(labels, grid, strict=True)):
        draw(population=label, ax=ax)
        if not ax.get_subplotspec().is_first_col():
            ax.set_ylabel("")
        if number and (legend := ax.get_legend()):
            legend.remove()
    return grid
