"""Refusals that a flag may cure. A flag is tried before it is advised."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.uses import ColumnUse
from bayesmort.errors import DataError

_MOST_FLAGS = 4
_MOST_TRIALS = 24


class Doubt(str):
    """A remark that the numbers do not look like mortality. A flag that leaves one is not advised."""


class Cure(NamedTuple):
    """A flag, as the user would type it, and the fields of `ReadOptions` that it sets or adds to."""

    flag: str
    changes: Mapping[str, object]

    def applied_to(self, options: ReadOptions) -> ReadOptions:
        """The options with this flag."""
        changes = dict(self.changes)
        for name, value in changes.items():
            if isinstance(value, dict):
                changes[name] = {**getattr(options, name), **value}
            elif name == "sum_over" and isinstance(value, tuple):
                changes[name] = options.sum_over + value
        return replace(options, **changes)  # type: ignore[arg-type]


def column_cure(role: str, heading: str) -> Cure:
    """The flag that gives a column a role."""
    return Cure(f"--column {shlex.quote(f'{role}={heading}')}", {"columns": {role: heading}})


class CurableError(DataError):
    """A refusal with flags that may cure it.

    `lead` introduces the flags that work, and `otherwise` is said when none does.
    """

    def __init__(
        self, cause: str, cures: Sequence[Cure] = (), lead: str = "Give", otherwise: str = ""
    ) -> None:
        super().__init__(f"{cause} {otherwise}".strip())
        self.cause, self.cures, self.lead = cause, cures, lead


class IncompleteDataError(DataError):
    """The files were read, but hold only part of what a model needs, such as deaths without exposures.

    Attributes
    ----------
    cells : DataFrame
        What they do hold: region, sex, age, age_width, year, year_step, quantity and value.
    columns, notices
        As in `MortalityData`.
    """

    cells: pd.DataFrame
    columns: tuple[ColumnUse, ...]
    notices: tuple[str, ...]


def advise(
    error: CurableError, options: ReadOptions, attempt: Callable[[ReadOptions], list[str]]
) -> DataError:
    """The refusal with the flags that lead to a sound table. `attempt` reads again, and gives its remarks."""
    tried = [options]

    def working(refusal: CurableError, before: ReadOptions, depth: int) -> list[str]:
        flags = []
        for cure in refusal.cures:
            after = cure.applied_to(before)
            if after in tried or len(tried) > _MOST_TRIALS:
                continue
            tried.append(after)
            try:
                doubted = any(isinstance(remark, Doubt) for remark in attempt(after))
                # To choose among rows leaves their values as they are, however unusual.
                if not doubted or cure.changes.keys() <= {"where", "selection", "sheets"}:
                    flags.append(cure.flag)
            except IncompleteDataError:
                # Half of a pair is as sound as it can be, unless the flag is what made it so.
                if not cure.changes.keys() & {"quantities", "sheets"} and not _names_values(cure):
                    flags.append(cure.flag)
            except CurableError as further:
                if depth < _MOST_FLAGS and further.cause != refusal.cause and further.cures != refusal.cures:
                    flags += [f"{cure.flag} {more}" for more in working(further, after, depth + 1)[:2]]
            except DataError:
                continue
        return flags

    flags = working(error, options, 1)
    if not flags:
        return DataError(str(error))
    caution = " The numbers alone cannot tell which is right." * (
        len(flags) > 1 and not error.cures[0].changes.keys() & {"sum_over", "where", "sheets"}
    )
    return DataError(f"{error.cause}{caution} {error.lead} {', or '.join(flags[:4])}")


def _names_values(cure: Cure) -> bool:
    roles = cure.changes.get("columns")
    return isinstance(roles, dict) and not roles.keys() <= {"region", "sex", "age", "year"}
