"""Random streams that differ between data sets, so that fits with one seed stay independent."""

import zlib

import numpy as np


def stream(seed: int, *labels: str | int | bytes) -> np.random.Generator:
    """A generator that depends on the seed and on every label.

    Parameters
    ----------
    seed : int
        The user's seed.
    *labels : str, int or bytes
        What the numbers are for, and a digest of the data that they belong to.
    """
    texts = [label if isinstance(label, bytes) else str(label).encode() for label in labels]
    return np.random.default_rng([seed, *map(zlib.crc32, texts)])
