"""What an actuary sets beside a fit or in its place, and the lives that it may treat differently."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.scales import ImprovementScale
from bayesmort.errors import DataError, ModelError
from bayesmort.readers.checks.actuarial import ADJUSTMENTS

Published = TypeVar("Published", BaseTable, ImprovementScale)


class Life(NamedTuple):
    """All that decides a life's rates, apart from its age."""

    row: int  # the position of its population
    is_spouse: bool = False
    multiple: float = 1.0
    age_rating: float = 0.0
    duration: int | None = None  # whole years since selection, in the first year
    retires_at: int = 0  # the first whole age of the table for pensions in payment


@dataclass(frozen=True)
class Assumptions:
    """Published tables and their adjustments. `bayesmort.value` describes each."""

    base: Sequence[BaseTable] = ()
    scale: Sequence[ImprovementScale] = ()
    multiple: float = 1.0
    age_rating: float = 0.0
    deferred_base: Sequence[BaseTable] = ()
    spouse_base: Sequence[BaseTable] = ()
    base_includes_shock: bool = False

    def __post_init__(self) -> None:
        for name, given in (("multiple", self.multiple), ("age_rating", self.age_rating)):
            lowest, highest, cure = ADJUSTMENTS[name]
            if not lowest <= given <= highest:
                raise ModelError(
                    f"The {name.replace('_', ' ')} is from {lowest:g} to {highest:g}, not {given:g}. {cure}"
                )
        if self.scale and (own := [table.name for table in self.tables if table.generations is not None]):
            raise ModelError(f"{own[0]} goes by year of birth and has its own improvements: give no scale.")

    @property
    def tables(self) -> list[BaseTable]:
        """Every base table."""
        return [*self.base, *self.deferred_base, *self.spouse_base]

    def table_of(self, life: Life, sex: str) -> BaseTable | None:
        """The base table of a life whose pension is in payment."""
        own = for_sex(sex, self.spouse_base) if life.is_spouse else None
        return own or for_sex(sex, self.base)


def for_sex(sex: str, tables: Sequence[Published]) -> Published | None:
    """The table or the scale of this sex, or else the one that serves every sex."""
    own = [table for table in tables if table.sex == sex] or [
        table for table in tables if table.sex == "total"
    ]
    if len(own) > 1:
        raise DataError(f"{own[0].name} and {own[1].name} are both for the sex {own[0].sex}: give one.")
    return own[0] if own else None
