"""How the time to find a posterior's shape grows with the populations.

    python benchmarks/whitening.py [MODEL ...]

The deaths are those of scaling.py, at 40 ages in 20 years. By default the models are li-lee and the ten
structures.
"""

import sys
import time
import warnings

from convergence import MULTIPLE
from scaling import simulate

import bayesmort as bm
from bayesmort.inference.preparation import Prepared

COUNTS = (8, 80)
find_shape = Prepared.whitened


class Timed(Exception):
    """Ends a fit before it samples."""


def timed(*arguments):
    began = time.perf_counter()
    find_shape(*arguments)
    raise Timed(time.perf_counter() - began)


def seconds(model, populations):
    try:
        bm.fit(model, simulate(populations, 40, 20), seed=0, progress=False)
    except Timed as stop:
        return stop.args[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Prepared.whitened = timed
    seconds("li-lee", 2)  # loads the kernel
    print(f"| model | {COUNTS[0]} populations | {COUNTS[1]} | times as long |")
    for model in sys.argv[1:] or MULTIPLE:
        few, many = (seconds(model, count) for count in COUNTS)
        print(f"| `{model}` | {few:.1f} s | {many:.1f} s | {many / few:.0f} |", flush=True)
