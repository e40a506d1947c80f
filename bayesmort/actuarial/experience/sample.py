"""Made-up records, to try things on."""

import numpy as np
import pandas as pd

FIRST_DAY, LAST_DAY = np.datetime64("2005-01-01"), np.datetime64("2012-12-31")
# Gompertz's law near Danish mortality in those years, and how the pension and the work multiply it.
MODES, SCALE = {"female": 87.0, "male": 83.5}, 9.5
TYPICAL_PENSION, ELASTICITY = 9000, -0.25
OCCUPATIONS = {"manual": 1.15, "office": 0.9}
YEAR = 365.25


def sample_records(count: int = 5000, seed: int = 0) -> pd.DataFrame:
    """A made-up scheme's pensioners in 2005-2012, in which the richer and the office workers live longer."""
    rng = np.random.default_rng(seed)
    sex, occupation = rng.choice(list(MODES), count), rng.choice(list(OCCUPATIONS), count)
    pension = (TYPICAL_PENSION * rng.lognormal(0, 0.7, count)).round()
    is_new = rng.random(count) < 0.3
    entry = FIRST_DAY + is_new * rng.integers((LAST_DAY - FIRST_DAY).astype(int), size=count)
    age = np.where(is_new, rng.uniform(60, 67, count), rng.triangular(60, 63, 95, count))
    multiple = (pension / TYPICAL_PENSION) ** ELASTICITY * pd.Series(occupation).map(OCCUPATIONS).to_numpy()
    hazard_so_far = multiple * np.exp((age - pd.Series(sex).map(MODES).to_numpy()) / SCALE)
    lifetime = SCALE * np.log1p(rng.exponential(size=count) / hazard_so_far)
    death = entry + (YEAR * lifetime).astype(int)
    return pd.DataFrame(
        {
            "id": [f"P{number + 1:07}" for number in range(count)],
            "sex": sex,
            "date_of_birth": (entry - (YEAR * age).astype(int)).astype(str),
            "entry_date": entry.astype(str),
            "exit_date": np.minimum(death, LAST_DAY).astype(str),
            "status": np.where(death <= LAST_DAY, "dead", "alive"),
            "pension": pension,
            "occupation": occupation,
        }
    )
