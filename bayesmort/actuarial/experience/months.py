"""Deaths by month, in which those that are not yet reported show as a fall at the end."""

import numpy as np
import pandas as pd

from bayesmort.actuarial.experience.window import day_of
from bayesmort.data.grid import Floats
from bayesmort.errors import notify
from bayesmort.readers.spelling.dates import decimal_year

LONGEST_DELAY, YEARS_COMPARED, FEWEST_MONTHS = 12, 3, 6
# A mild winter can lower a month's deaths by a tenth, which is no fault.
HIGHEST_SHARE, SIGNIFICANCE = 0.85, 0.005


def deaths_by_month(spells: pd.DataFrame) -> pd.DataFrame:
    """month (as 2020-03), deaths and exposure."""
    entry, leaving = np.sort(spells["entry"].to_numpy()), np.sort(spells["exit"].to_numpy())
    months = pd.period_range(day_of(entry[0]), day_of(leaving[-1]), freq="M")
    edges = np.array([decimal_year(month.start_time.date()) for month in [*months, months[-1] + 1]])

    def time_since(events: Floats) -> Floats:
        passed = np.searchsorted(events, edges)
        return passed * (edges - edges[0]) - np.append(0, (events - edges[0]).cumsum())[passed]

    deaths = np.histogram(spells["exit"][spells["is_dead"]], edges)[0]
    exposure = np.diff(time_since(entry) - time_since(leaving)).round(6)
    table = pd.DataFrame({"month": months.astype(str), "deaths": deaths, "exposure": exposure})
    return table.loc[: table.index[(deaths > 0) | (exposure > 0)].max()]


def announce_late_reporting(months: pd.DataFrame) -> None:
    """Give notice if the last months have too few deaths, beside the same months of earlier years."""
    from scipy.stats import binom

    deaths, exposure = months["deaths"].to_numpy(), months["exposure"].to_numpy()
    count, doubts = len(months), []
    for span in range(1, min(LONGEST_DELAY, count - FEWEST_MONTHS) + 1):
        last = np.arange(count - span, count)
        earlier = np.concatenate([last - 12 * back for back in range(1, YEARS_COMPARED + 1)])
        earlier = earlier[earlier >= 0] if count >= 24 else np.arange(count - span)
        seen, before = deaths[last].sum(), deaths[earlier].sum()
        if not (before and exposure[earlier].sum()):
            continue
        odds = exposure[last].sum() / exposure[earlier].sum()
        chance = binom.logcdf(seen, seen + before, odds / (1 + odds))
        if seen < HIGHEST_SHARE * odds * before and chance < np.log(SIGNIFICANCE):
            doubts.append((chance, span, seen, odds * before))
    if doubts:
        _, span, seen, expected = min(doubts)
        sound = pd.Period(months["month"].iloc[-span - 1], "M").end_time.date()
        notify(
            f"Deaths may be reported late: after {sound} there are {seen:,}, where earlier rates give "
            f"{expected:,.0f}. That would understate mortality. Consider --to {sound}."
        )
