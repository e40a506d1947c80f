"""Time per gradient of `p-common`, whitening included, against the number of populations.

    python benchmarks/gradient.py HMD_FOLDER

Males of the first of 18 European countries, ages 20-89, 1974-1998, on one core.
"""

import sys
import timeit
from functools import partial

import numpy as np
from convergence import EUROPE

import bayesmort as bm
from bayesmort.inference.building import build_graph
from bayesmort.inference.preparation import Prepared


def main(hmd):
    print("| populations | parameters | microseconds a gradient | the same, per population |")
    print("|---" * 4 + "|")
    for count in (2, 3, 6, 9, 12, 18):
        data = bm.read(hmd, region=EUROPE.split(",")[:count], sex="male", ages=(20, 89), years=(1974, 1998))
        graph = build_graph(bm.models.named("p-common"), data)
        prepared = Prepared(graph.model, graph.start, graph.keep, cores=1)
        whitened = prepared.whitened(graph.scales, graph.shapes, graph.blocks, independent_blocks=False)
        density, point = whitened.density, np.zeros(whitened.size)
        time = 1e6 * min(timeit.repeat(partial(density, point), number=200)) / 200
        print(f"| {count} | {len(point)} | {time:.0f} | {time / count:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
