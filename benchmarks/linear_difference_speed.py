"""Times the default Linear Difference fit of Japanese women, 1970-2010, or of another series."""

import argparse
import time

from schedules import country

import bayesmort as bm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--country", default="JPN")
    parser.add_argument("--sex", default="female")
    parser.add_argument("--years", type=int, nargs=2, default=(1970, 2010))
    parser.add_argument("--method", default="nuts")
    options = parser.parse_args()
    data = country(options.country).sel(sex=options.sex, year=slice(*options.years))
    wall, cpu = time.perf_counter(), time.process_time()
    fit = bm.LinearDifference().fit(data, options.method, seed=1, progress=False)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(fit)
    print(f"\n{wall:.1f} s, {cpu:.1f} CPU s, with any compiling")
    if options.method == "nuts":
        print(f"{float(fit.trace['sample_stats']['n_steps'].mean()):.1f} gradients a draw")


if __name__ == "__main__":
    main()
