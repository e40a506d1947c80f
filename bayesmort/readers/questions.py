"""Refusals that the user can settle, with a flag or with a line of the recipe."""

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bayesmort.errors import DataError

Setting = tuple[str, ...]
"""Where a line stands in a table's recipe, such as ("labels", "age", "Infant")."""


class Doubt(str):
    """A remark that the numbers do not look like mortality. A flag that leaves one is not advised."""


class Cure(NamedTuple):
    """A flag, as the user would type it, and the fields of `ReadOptions` that it sets or adds to."""

    flag: str
    changes: Mapping[str, object]


FROM_AGE_ZERO = Cure("--first-age 0", {"first_age": 0})


def column_cure(role: str, heading: str) -> Cure:
    """The flag that gives a column a role."""
    return Cure(f"--column {shlex.quote(f'{role}={heading}')}", {"columns": {role: heading}})


class Question(DataError):
    """What a table leaves unsettled.

    `lead` introduces those `cures` that work, and `otherwise` is said when none does. The offered recipe
    leaves the `settings` open, in the tables of `place` or in all.
    """

    def __init__(
        self,
        cause: str,
        otherwise: str = "",
        settings: Sequence[Setting] = (),
        cures: Sequence[Cure] = (),
        lead: str = "Give",
        place: str | None = None,
    ) -> None:
        super().__init__(f"{cause} {otherwise}".strip())
        self.cause, self.settings, self.cures, self.lead, self.place = cause, settings, cures, lead, place
        self.others: Sequence[Question] = ()


class NoTableError(Question):
    """Nothing here looks like the table that is wanted. In a folder or a workbook, it is passed over."""


def ask(questions: Sequence[Question]) -> None:
    """Raise all these questions at once, if there are any."""
    distinct = list({str(question): question for question in questions}.values())
    if distinct:
        distinct[0].others = distinct[1:]
        raise distinct[0]
