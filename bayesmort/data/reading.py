"""Read HMD folders, long CSV files and the bundled sample."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.mortality import MortalityData
from bayesmort.data.selection import Selection, within


def _hmd(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str})
    name = "deaths" if "Deaths" in path.name else "exposure"
    frame = frame.rename(columns=str.lower).melt(["year", "age"], var_name="sex", value_name=name)
    return frame.assign(region=path.name.split(".")[0]).set_index(["region", "sex", "age", "year"])


def read(
    source: Any, *, region: Any = None, sex: Any = None, ages: Any = None, years: Any = None, **_: Any
) -> MortalityData:
    asked = Selection.of(region, sex, ages, years)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if isinstance(source, pd.DataFrame):
        frame, name = source, "DataFrame"
    else:
        paths = [Path(__file__).with_name("denmark.csv") if str(s) == "sample" else Path(s) for s in sources]
        name = Path(sources[0]).name
        if paths[0].is_dir():
            paths = [
                p
                for p in sorted(paths[0].glob("*.txt"))
                if not asked.regions or p.name.split(".")[0] in asked.regions
            ]
        if paths[0].suffix == ".csv":
            frame = pd.read_csv(paths[0], comment="#")
        else:
            kinds = [pd.concat(_hmd(p) for p in paths if kind in p.name) for kind in ("Deaths", "Exposures")]
            frame = pd.concat(kinds, axis=1).reset_index()
    labels = frame["age"].astype(str)
    frame = frame.assign(age=labels.str.rstrip("+").astype(int), open=labels.str.endswith("+"))
    frame = frame[frame.region.isin(asked.chosen_regions(list(frame.region.unique()), name))]
    frame = frame[
        frame.sex.isin(asked.sexes or (["female", "male"] if frame.sex.nunique() > 1 else frame.sex.unique()))
    ]
    frame = frame[
        within(frame.age.values, ages, "ages", name) & within(frame.year.values, years, "years", name)
    ]
    grid = frame.set_index(["region", "sex", "age", "year"])[["deaths", "exposure"]].to_xarray()
    grid = grid.stack(population=["region", "sex"]).transpose("population", ...)
    return MortalityData.from_arrays(
        grid.deaths.values,
        grid.exposure.values,
        ages=grid.age.values,
        years=grid.year.values,
        region=list(grid.region.values),
        sex=list(grid.sex.values),
        open_age=bool(np.any(frame.open)),
        source=name,
    )
