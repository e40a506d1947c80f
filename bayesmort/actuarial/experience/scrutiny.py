"""What only several rows together, or the day of the extract, show to be wrong."""

from datetime import date

import numpy as np
import pandas as pd

from bayesmort.actuarial.experience.records import Records
from bayesmort.actuarial.experience.window import Window, day_of, end_of
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify
from bayesmort.readers.recipes.lists import Faults

OVERLAP = "it overlaps another spell of the same life."
AFTER_DEATH = "the same life has died in another spell."
ROUNDING = 0.0015  # half a day: ages with three decimals need not meet exactly


def life_numbers(spells: pd.DataFrame) -> pd.Series:
    """A number for each life. A couple may share a contract's id, and a row with no id stands alone."""
    numbers = spells.groupby(["id", "sex", "born"], sort=False, observed=True).ngroup()
    return numbers.mask(spells["id"] == "", len(spells) + np.arange(len(spells)))


def latest_earlier_exit(ordered: pd.DataFrame) -> pd.Series:
    """For spells in order of `life` and entry, how far the life's earlier spells reach."""
    return ordered.groupby("life")["exit"].cummax().groupby(ordered["life"]).shift()


def bad_rows(records: Records, window: Window, lives: pd.Series, allow_overlaps: bool) -> pd.DataFrame:
    """The id and fault of every row that cannot be used, by its number in the file."""
    spells = records.spells
    faults = Faults(records.source, spells.index)
    if records.has_years:
        extract = window.extract or date.today()
        when = f"after the extract of {extract}." if window.extract else "in the future."
        faults.add(spells["is_dead"] & (spells["exit"] >= end_of(extract)), f"its death is {when}")
    several = spells.assign(life=lives, exit=spells["exit"].fillna(np.inf))[lives.duplicated(keep=False)]
    several = several.sort_values(["life", "entry", "exit", "is_dead"])
    reached = latest_earlier_exit(several)
    deaths = several["exit"].where(several["is_dead"])
    died = deaths.groupby(several["life"]).transform("min")
    is_after_death = several["exit"] > died + ROUNDING
    dies_again = several["is_dead"] & several.duplicated(["life", "is_dead"])
    is_overlap = (several["entry"] < reached - ROUNDING) | dies_again
    if not allow_overlaps:
        faults.add(spells.index.isin(several.index[is_overlap]), OVERLAP)
    faults.add(spells.index.isin(several.index[is_after_death]), AFTER_DEATH)
    found = pd.DataFrame({"id": spells["id"].loc[faults.reasons.index], "fault": faults.reasons})
    return pd.concat([records.bad_rows, found]).sort_index()


def refuse_or_announce(bad: pd.DataFrame, source: str, drop: bool) -> None:
    """Name the bad rows: in an error, or if they are to be dropped in a notice."""
    if bad.empty:
        return
    if drop:
        notify(f"Left out {len(bad):,} bad rows of {source}: {listing(bad.index, 10)}.")
        return
    faults = Faults(source, bad.index, bad["id"])
    for fault in bad["fault"].unique():
        faults.add(bad["fault"] == fault, fault)
    advice = "Mend them, or leave them out with --drop-bad-rows."
    if (bad["fault"] == OVERLAP).any():
        advice += " If a life may have several policies at once, give --merge-duplicates."
    raise DataError(f"{faults.describe()}\n{advice}")


def announce_doubts(spells: pd.DataFrame, records: Records) -> None:
    """Give notice of what may be right, but would bias the rates if it were not."""
    living = spells["exit"][~spells["is_dead"]]
    # Many who leave alive at the same last moment show when observation stopped.
    if records.has_years and (living == living.max()).sum() >= max(2, len(living) / 5):
        late = spells.index[spells["is_dead"] & (spells["exit"] > living.max() + ROUNDING)]
        if len(late):
            notify(
                f"No survivor is observed after {day_of(living.max())}, but the deaths in rows "
                f"{listing(late, 6)} are later. If they came after the extract, end the study with --to."
            )
    ages = (records.spells["entry"] - records.spells["born"]).round(6)
    if not records.has_days and (ages % 1 == 0).all() and ages.nunique() > 1:
        notify(
            "The ages at entry are whole, and are taken as exact. Ages last birthday would bias the rates."
        )
    named = spells[spells["id"] != ""].drop_duplicates(["id", "sex", "born"])
    if len(ids := named["id"][named.duplicated(["id", "sex"])]):
        notify(f"These ids have several dates of birth, and count as several lives: {listing(ids, 6)}.")
