"""Time per gradient of `p-common`, whitening included, against the number of populations.

    python benchmarks/gradient.py HMD_FOLDER

Males of the first of 18 European countries, ages 20-89, 1974-1998, on one core.
"""

import sys
import timeit
from functools import partial

import numpy as np
from bayesmort.models.design import Design
from bayesmort.models.graph import Graph
from convergence import EUROPE

import bayesmort as bm
from bayesmort.inference.point import estimate
from bayesmort.inference.tape.target import Target
from bayesmort.inference.whitening import whiten


def main(hmd):
    print("| populations | parameters | microseconds a gradient | the same, per population |")
    print("|---" * 4 + "|")
    for count in (2, 3, 6, 9, 12, 18):
        data = bm.read(hmd, region=EUROPE.split(",")[:count], sex="male", ages=(20, 89), years=(1974, 1998))
        design = Design(bm.models.named("p-common"), data)
        graph = Graph(design, estimate(design, ridge=1.0))
        target = Target(graph.model, graph.start)
        hyper = target.positions(graph.scales), target.positions(graph.shapes)
        transport = whiten(target.density().density(), target.start, target.labels(graph.blocks), *hyper)
        density = target.density(transport).density()
        point = np.zeros(len(target.start))
        time = 1e6 * min(timeit.repeat(partial(density, point), number=200)) / 200
        print(f"| {count} | {len(point)} | {time:.0f} | {time / count:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
