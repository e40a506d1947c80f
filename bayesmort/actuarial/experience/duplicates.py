"""Several records of one person, which would count a death twice and narrow every interval."""

import numpy as np
import pandas as pd

from bayesmort.actuarial.experience.scrutiny import latest_earlier_exit
from bayesmort.data.selection import listing
from bayesmort.errors import notify

DECIMALS = 6


def likely_duplicates(spells: pd.DataFrame, lives: pd.Series) -> pd.Series:
    """The lives, with one number for those whose rows agree in all but their id and pension.

    In a large file many agree by chance. They are left apart unless far more agree than chance explains.
    """
    keys = spells[["sex", "born", "entry", "exit", "is_dead"]]
    if not _beyond_chance(keys, lives):
        return lives
    twins = keys.groupby(list(keys), sort=False, observed=True, dropna=False).ngroup()
    return lives.map(lives.groupby(twins).transform("min").groupby(lives).min())


def announce_duplicates(spells: pd.DataFrame, lives: pd.Series) -> None:
    """Give notice of rows that seem to be the same person under other ids."""
    if len(rows := spells.index[likely_duplicates(spells, lives) != lives]):
        notify(
            f"Likely duplicates: {len(rows):,} rows repeat another's sex, birth, entry, exit and status "
            f"under another id ({listing(rows, 6)}). They make the intervals too narrow: "
            "--merge-duplicates takes each set as one life, with the pensions added."
        )
        return
    deaths = spells.loc[spells["is_dead"], ["sex", "born", "exit"]]
    if not spells["born"].any():  # with ages alone, only the age at entry can tell two lives apart
        deaths = deaths.assign(entry=spells["entry"])
    if _beyond_chance(deaths, lives.loc[deaths.index]):
        notify(
            f"Likely duplicates: the deaths in rows {listing(deaths.index[deaths.duplicated()], 6)} repeat "
            "another's sex, age and time of death. Give each person one id, and use --merge-duplicates."
        )


def _beyond_chance(keys: pd.DataFrame, lives: pd.Series) -> bool:
    """Whether more pairs of lives agree in all these columns than do so with births a week apart."""
    keys = keys[~keys.assign(life=lives).duplicated()]
    counts = _digests(keys).value_counts()
    pairs = int((counts * (counts - 1)).sum()) // 2
    if not pairs:
        return False
    if keys["born"].any():
        days = keys.assign(born=(keys["born"] * 365).round())
        shifted = days.assign(born=days["born"] + 7)
    else:
        days, shifted = keys, keys.assign(**{end: keys[end] + 1 for end in ("entry", "exit") if end in keys})
    by_chance = float(_digests(shifted).map(_digests(days).value_counts()).sum()) / 2
    # Births that are known only to the month agree often, and are never a week apart.
    is_coarse = keys["born"].any() and (keys["born"] % 1).round(2).nunique() <= 24 < len(keys) / 4
    return not is_coarse and pairs > 2 * by_chance + 3 * np.sqrt(by_chance)


def _digests(keys: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(keys.round(DECIMALS), index=False)


def merged(spells: pd.DataFrame, lives: pd.Series) -> pd.DataFrame:
    """Each life's spells as ones that do not overlap, with the pensions then in payment added.

    They take the row number, and so the factors, of the life's largest pension.
    """
    ordered = spells.assign(life=lives).sort_values(["life", "entry"])
    reached = latest_earlier_exit(ordered)
    dies_twice = ordered.groupby("life")["is_dead"].transform("sum") > 1
    is_tangled = ordered["life"].isin(ordered["life"][(ordered["entry"] < reached) | dies_twice])
    own = ordered[is_tangled].assign(amount=lambda rows: rows.get("pension", 0.0))
    if own.empty:
        return spells
    starts = pd.DataFrame({"life": own["life"], "entry": own["entry"], "count": 1, "amount": own["amount"]})
    ends = starts.assign(entry=own["exit"], count=-1, amount=-own["amount"])
    changes = pd.concat([starts, ends]).groupby(["life", "entry"]).sum()
    pieces = changes.groupby("life").cumsum().reset_index()
    pieces = pieces.assign(exit=pieces.groupby("life")["entry"].shift(-1), is_dead=False)
    # A death is a spell of no length, which carries all the pensions that it ends.
    died = own[own["is_dead"]].groupby("life")["exit"].max()
    at_death = own[own["exit"] >= own["life"].map(died)].groupby("life")["amount"].sum()
    deaths = pd.DataFrame({"entry": died, "exit": died, "amount": at_death, "is_dead": True}).reset_index()
    pieces = pd.concat([pieces[pieces["count"] > 0], deaths], ignore_index=True)
    leading = own.groupby("life")["amount"].idxmax()
    joined = spells.loc[pieces["life"].map(leading)].assign(
        **{name: pieces[name].to_numpy() for name in ("entry", "exit", "is_dead")}
    )
    if "pension" in spells:
        joined["pension"] = pieces["amount"].to_numpy()
    notify(f"Merged {len(own):,} rows into {len(leading):,} lives.")
    return pd.concat([spells.drop(own.index), joined])
