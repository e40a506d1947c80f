"""Learn the vintages of the `adaptive` model's constants from 26 countries, and write them into the package.

python benchmarks/adaptive_priors.py HMD_FOLDER
"""

import json
import sys
from pathlib import Path

import bayesmort as bm
from bayesmort.models import learn_constants, terms

COUNTRIES = (
    "AUS AUT BEL BGR CAN CHE CZE DNK ESP EST FIN FRATNP GBR_NP "
    "HUN IRL ITA JPN LTU LUX NLD NOR POL PRT SVK SWE USA"
)
VINTAGES = (1979, 1989, 1999, 2009, 2019)

if __name__ == "__main__":
    data = bm.read(sys.argv[1], region=COUNTRIES.split(), sex="female,male", ages=(0, 99), years=(1950, 2019))
    lines = []
    for year in VINTAGES:
        constants = learn_constants(data, until=year).model_dump(exclude_defaults=True, exclude={"vintage"})
        lines.append(f'"{year}": {json.dumps(constants)}')
        print(lines[-1], flush=True)
    Path(terms.__file__).with_name("vintages.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
