"""When each spell of a life's observation starts and ends, and whether it ends in death."""

import re
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayesmort.data.selection import listing
from bayesmort.data.words import compact, plain
from bayesmort.errors import DataError
from bayesmort.readers.containers.grid import TEXT
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.spelling.numbers import is_blank
from bayesmort.readers.spelling.vocabulary import WORDS, mentions

MOST_STATUSES = 8
_ANY_OTHER = "*"
_CROSSES = ("x", "X", "+", "†", "✝")
_NOT_DEAD = re.compile(rf"\b(not|no|non) ({'|'.join(WORDS['dead'])})\b")
_LIKENESS = 0.75  # that of "daed" to "dead"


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
    statuses, place = _statuses(table), table.grid.place
    labels = [label for label in statuses.unique().tolist() if not is_blank(label) or label in _CROSSES]
    dates = table.text("death_date")
    is_dated = ~dates.isin(list(filter(is_blank, dates.unique())))
    if "status" in table.labels and not labels and not is_dated.any():
        cause = f"{place}: the column {table.heading('status')!r} is empty, so nothing says who died."
        advice = "Fill it in, or name another with --column status=HEADING."
        raise Question(cause, advice, [("columns", table.sheet.name(at)) for at in table.having("status")])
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
    undated = set(statuses[~is_dated].unique())
    doubtful = [label for label in unknown if label in undated and _may_mean_dead(label)]
    if _has_more_codes(table):  # of the codes 1 and 2, either may be the deaths
        doubtful += [label for label in dead if label.removesuffix(".0") == "1" and label in undated]
    if doubtful:
        raise Question(
            f"{place}: the status {listing(doubtful, MOST_STATUSES)} may or may not mean dead.",
            'If it does, give --dead STATUS. If not, give it the label "alive" in a recipe.',
            [("labels", "status", label) for label in doubtful[:MOST_STATUSES]],
        )
    if unknown and dead:
        found = f"the status {listing(dead, MOST_STATUSES)} is taken for a death"
        table.remark(f"{found}, and {listing(unknown, MOST_STATUSES)} is not. --dead STATUS adds one.")
    return statuses.isin(dead)


def _statuses(table: ListRows) -> pd.Series:
    """Each row's status. A recipe's label for "*" holds for all those that it does not name."""
    statuses, named = table.text("status"), table.recipe.labels_of("status")
    if _ANY_OTHER not in named:
        return statuses
    if named[_ANY_OTHER] not in ("dead", "alive"):
        raise DataError(f'{table.grid.place}: the label of the status "*" is "dead" or "alive".')
    kept = [label for label in statuses.unique() if is_blank(label) or label in named.values()]
    return statuses.where(statuses.isin(kept), named[_ANY_OTHER])


def _has_more_codes(table: ListRows) -> bool:
    """Whether the file's statuses have numbers other than 0 and 1."""
    written = [label for at in table.having("status") for label in table.body[at].unique()]
    codes = {label.removesuffix(".0") for label in written}
    return any(code.isdecimal() for code in codes - {"0", "1"})


def _may_mean_dead(label: str) -> bool:
    """Whether a status is like a word for death: misspelt, cut short, or in another language."""
    words = _NOT_DEAD.sub("", plain(label))
    if label in _CROSSES or mentions("death", words) or mentions("death", words.replace(" ", "")):
        return True
    for word in words.split():
        alike = [known for known in WORDS["dead"] if len(known) > 3 and known[0] == word[0]]
        if get_close_matches(word, alike, cutoff=_LIKENESS):
            return True
    return False


def _means_dead(label: str, is_flag: bool) -> bool:
    words = plain(label.removesuffix(".0")).split()
    if len(words) == 1 and words[0] in ("1", "true", "yes", "y"):
        return is_flag
    if words == ["d"]:
        return True
    is_anothers = {"not", "no", "non", "spouse", "partner"} & set(words)
    return not is_anothers and any(word in WORDS["dead"] for word in words if word != "d")
