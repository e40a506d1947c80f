"""Time the gender gap study on 24 European countries.

python benchmarks/gender_gap.py hmd/ [--method point] [--store DIR]
"""

import argparse
import time

import bayesmort as bm

COUNTRIES = (
    "AUT BEL BGR CHE CZE DEUTNP DNK ESP EST FIN FRATNP GBR_NP GRC HUN IRL ITA LTU LUX NLD NOR POL PRT SVK SWE"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd")
    parser.add_argument("--method", default="nuts")
    parser.add_argument("--store", help="keep the regions' results here; a resumed run's time means nothing")
    options = parser.parse_args()
    started = time.perf_counter()
    data = bm.read(
        options.hmd, region=COUNTRIES.split(), sex=["female", "male"], ages=(18, 90), years=(2000, 2019)
    )
    study = bm.gender_gap(data, method=options.method, seed=1, store=options.store)
    print(f"{options.method}: {len(study.regions)} countries in {time.perf_counter() - started:.0f} s")
    if len(study.diagnostics):
        worst = {"max_rhat": "max", "min_ess_bulk": "min", "divergences": "sum", "converged": "mean"}
        print(study.diagnostics.groupby("part").agg(worst))
    print("Share of ages beyond counting noise:", study.beyond_noise().mean().round(3).to_dict())


if __name__ == "__main__":
    main()
