"""When each spell of a life's observation starts and ends, and whether it ends in death."""

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.data.words import compact, plain
from bayesmort.readers.containers.grid import TEXT
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.spelling.numbers import is_blank
from bayesmort.readers.spelling.vocabulary import WORDS

MOST_STATUSES = 8


def spell_columns(table: ListRows, lives: pd.Series) -> pd.DataFrame:
    """date_of_birth, entry_date and exit_date, or with no dates entry_age and exit_age; and the status.

    Dates are years with their fractions. One who is still there may have no exit.
    """

    def column(role: str) -> pd.Series:
        return pd.Series(table.times(role) if "date" in role else table.numbers(role), table.body.index)

    is_dead = _said_to_be_dead(table)
    if not {"date_of_birth", "entry_date"} & set(table.labels):
        if dated := {"exit_date", "death_date"} & set(table.labels):
            raise Question(f"{table.grid.place} has a {dated.pop()}, and so needs a date_of_birth too.")
        entry = column("entry_age")
        leaving = column("exit_age").fillna(entry + column("follow_up"))
        return pd.DataFrame({"entry_age": entry, "exit_age": leaving, "status": _status(is_dead)})
    if not {"date_of_birth", "entry_age"} & set(table.labels):
        cause = f"{table.grid.place} has no column for the date_of_birth."
        raise Question(cause, "Map yours with --column date_of_birth=HEADING.")
    born, entry, entry_age = column("date_of_birth"), column("entry_date"), column("entry_age")
    born = born.fillna(entry - entry_age)
    entry = entry.fillna(born + entry_age)
    leaving = column("exit_date").fillna(born + column("exit_age")).fillna(entry + column("follow_up"))
    died = column("death_date")

    # An exit may be the day on which a death was notified. A death after the exit was not observed.
    died_later = died > leaving
    has_later_spell = leaving < leaving.fillna(np.inf).groupby(lives).transform("max")
    table.faults.add(is_dead & died_later & ~has_later_spell, "it ends in death before its date of death.")
    if len(rows := table.body.index[died_later & ~has_later_spell]):
        table.remark(f"deaths after the exit are not counted, in rows {listing(rows, 6)}.")
    is_dead = (is_dead | died.notna()) & ~died_later
    times = {"date_of_birth": born, "entry_date": entry, "exit_date": np.fmin(leaving, died)}
    return pd.DataFrame(times).assign(status=_status(is_dead))


def _status(is_dead: pd.Series) -> pd.Series:
    return pd.Series("alive", is_dead.index, TEXT).mask(is_dead, "dead")


def _said_to_be_dead(table: ListRows) -> pd.Series:
    """Whether each row's status means death. What was taken for what is said, unless it is plain."""
    statuses, place = table.text("status"), table.grid.place
    labels = [label for label in statuses.unique().tolist() if not is_blank(label)]
    is_flag = compact(table.heading("status")) in WORDS["dead"]  # a 1 means death only under such a heading
    dead = [label for label in labels if _means_dead(label, is_flag)]
    if {"D", "P"} <= set(labels):  # beside pensioners, these may be the deferred
        dead = [label for label in dead if label != "D"]
    others = [label for label in labels if label not in dead]
    unknown = [label for label in others if compact(label.removesuffix(".0")) not in WORDS["alive"]]
    if unknown and not dead and "death_date" not in table.labels:
        raise Question(
            f"{place}: none of the statuses {listing(labels, MOST_STATUSES)} is known to mean dead.",
            'Say which does with --dead STATUS, or give it the label "dead" in a recipe.',
            [("labels", "status", label) for label in labels[:MOST_STATUSES]],
        )
    if unknown and dead:
        found = f"the status {listing(dead, MOST_STATUSES)} is taken for a death"
        table.remark(f"{found}, and {listing(unknown, MOST_STATUSES)} is not. --dead STATUS adds one.")
    return statuses.isin(dead)


def _means_dead(label: str, is_flag: bool) -> bool:
    words = plain(label.removesuffix(".0")).split()
    if len(words) == 1 and words[0] in ("1", "true", "yes", "y"):
        return is_flag
    if words == ["d"]:
        return True
    is_anothers = {"not", "no", "non", "spouse", "partner"} & set(words)
    return not is_anothers and any(word in WORDS["dead"] for word in words if word != "d")
