"""Standard populations, which weigh the ages in an age-standardised death rate."""

from dataclasses import dataclass

import numpy as np

from bayesmort.data.grid import Floats, Integers
from bayesmort.errors import DataError
from bayesmort.lifetable.table import LAST_AGE

PER = 100_000
# Within a band, single ages count as the survivors of a Gompertz law with this mode and scale.
MODE, SCALE = 87, 10


@dataclass(frozen=True)
class Standard:
    """A standard population.

    Attributes
    ----------
    name : str
        What reports call it.
    ages, sizes : tuple
        The first age of each band, and the people in it. The last band is open.
    """

    name: str
    ages: tuple[int, ...]
    sizes: tuple[float, ...]

    def __post_init__(self) -> None:
        sizes = np.array(self.sizes, float)
        if len(sizes) != len(self.ages) or (np.diff(self.ages) <= 0).any() or not (sizes >= 0).all():
            raise DataError(f"{self.name} needs one size, not negative, for each of its rising ages.")

    def weights(self, ages: Integers, widths: Floats) -> Floats:
        """The shares of these age groups, which add up to one: ages that they lack are left out."""
        if ages[0] < self.ages[0]:
            raise DataError(f"{self.name} starts at age {self.ages[0]}, and the data at {ages[0]}.")
        single = np.arange(self.ages[0], max(LAST_AGE, ages[-1], self.ages[-1]) + 1)
        band = np.searchsorted(self.ages, single, side="right") - 1
        alive = np.exp(-np.exp((single - MODE) / SCALE))
        people = np.array(self.sizes)[band] * alive / np.bincount(band, alive)[band]
        sizes = np.array(
            [
                people[(single >= age) & (single < age + width)].sum()
                for age, width in zip(ages, widths, strict=True)
            ]
        )
        if not sizes.any():
            raise DataError(f"{self.name} has nobody at the data's ages.")
        return sizes / sizes.sum()


EUROPEAN = Standard(
    "the 2013 European Standard Population",
    (0, 1, *range(5, 100, 5)),
    (1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000,
     2500, 1500, 800, 200),
)  # fmt: skip
WHO = Standard(
    "the WHO World Standard Population",
    tuple(range(0, 105, 5)),
    (8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 910, 440,
     150, 40, 5),
)  # fmt: skip
STANDARDS = {"european": EUROPEAN, "who": WHO}
