"""How often the search for shock years raises a false alarm, and what it finds in real data.

python benchmarks/shocks.py simulated   1,000 simulated series of each kind, without any shock
python benchmarks/shocks.py real        the last 30 years of every population in hmd*/
"""

import sys
import warnings

import numpy as np
import pandas as pd
from schedules import hmd_folder

import bayesmort as bm
from bayesmort.data.periods import Periods
from bayesmort.data.selection import runs
from bayesmort.data.shocks import KNOWN_SHOCKS, shock_sizes, shock_years
from bayesmort.data.surface import Surface, closed_at_100

SERIES, YEARS, PACE = 1000, 30, -0.02
# The standard deviations of a year's lasting step and of its passing effect.
KINDS = {"mostly passing": (0.008, 0.015), "even": (0.012, 0.012), "random walk": (0.02, 0.0)}
# The last year, the known shock years, and how much the log rates are raised in 2020.
CASES = {
    "to 2019": (2019, KNOWN_SHOCKS, 0.0),
    "to 2022": (2022, KNOWN_SHOCKS, 0.0),
    "to 2022, none known": (2022, (), 0.0),
    "to 2022, with a shock of 8%": (2022, KNOWN_SHOCKS, 0.08),
}


def simulated() -> None:
    rng = np.random.default_rng(2)
    groups = {"": bm.example("denmark").schedules()[0]}
    exposure = np.full((YEARS, 1, 1), 5e6)
    periods = {
        last: Periods(np.arange(last - YEARS, last) + 1, np.ones(YEARS)) for last in (2019, 2022)
    }
    shares = pd.DataFrame(0.0, list(KINDS), list(CASES))
    for kind, (lasting, passing) in KINDS.items():
        for _ in range(SERIES):
            index = rng.normal(PACE, lasting, YEARS).cumsum() + rng.normal(0, passing, YEARS)
            deaths = rng.poisson(0.01 * exposure * np.exp(index)[:, None, None])
            for case, (last, known, size) in CASES.items():
                years = np.arange(last - YEARS, last) + 1
                raised = deaths * np.exp(size * (years == 2020))[:, None, None]
                surface = Surface(groups, periods[last], years, years > 0, raised, exposure)
                shares.loc[kind, case] += shock_sizes(surface, known).any() / SERIES
    print("The share of series in which a shock is found:")
    print(shares.to_string(float_format="{:.1%}".format))


def real() -> None:
    warnings.simplefilter("ignore")
    for folder in sorted(hmd_folder().parent.glob("hmd*/*")):
        data = closed_at_100(bm.read(folder).sel(sex=["female", "male"]))
        last = data.years[-1]
        found = shock_years(data.sel(year=slice(last - YEARS + 1, last)))
        print(f"{folder.parent.name}/{folder.name} to {last}: {runs(found) if found else 'none'}")


if __name__ == "__main__":
    {"simulated": simulated, "real": real}[sys.argv[1]]()
