"""Mortality that follows the Linear Difference model exactly, without the package's code."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit, logit

import bayesmort as bm

YEARS = np.arange(1980, 2011)
# The standard is a constant and a logistic curve, which no spline matches exactly.
CONSTANT, SLOPE = 8e-4, 0.125
OFFSET = logit(0.5 - CONSTANT)


@dataclass(frozen=True)
class Truth:
    """S rises by `shift` a year, with a wave on top, and g changes by `stretch` a year."""

    shift: float = 0.15
    stretch: float = -0.004

    def s(self, year):
        return 100 + self.shift * (year - 1980 + 2 * np.sin((year - 1980) / 4))

    def g(self, year):
        return self.stretch * (year - 1995)

    def hazard(self, age, year):
        return CONSTANT + expit(OFFSET + SLOPE * (age - self.s(year)) / np.exp(self.g(year)))

    def survival(self, age, year):
        """From age 50."""
        slope = SLOPE / np.exp(self.g(year))
        rise = [np.logaddexp(0, OFFSET + slope * (x - self.s(year))) for x in (50, age)]
        return np.exp(-CONSTANT * (age - 50) - (rise[1] - rise[0]) / slope)

    def mode(self, year):
        return brentq(lambda x: self._log_slope(x, year) - self.hazard(x, year), 60, 110)

    def terms(self, start, end):
        """Ishii's three terms, each integrated from its own formula, and the change in the mode."""

        def d(year):
            mode = self.mode(year)
            around = self._log_slope(mode + np.array([-0.01, 0, 0.01]), year)
            return 1 / (self.hazard(mode, year) - (around[2] - around[0]) / 0.02 / around[1])

        return {
            "shift": self.s(end) - self.s(start),
            "compression": self.stretch * quad(lambda t: self.mode(t) - self.s(t), start, end)[0],
            "remainder": -self.stretch * quad(d, start, end, epsabs=1e-4)[0],
            "total": self.mode(end) - self.mode(start),
        }

    def frame(self, size=1e7, *, years=YEARS, starts=range(50, 111), seed=None):
        """`size` people reach 50 each year. With a seed the deaths are Poisson, else exact."""
        edges, rows = np.append(starts, 160), []
        nodes, weights = np.polynomial.legendre.leggauss(12)
        within = edges[:-1] + np.diff(edges) * (nodes[:, None] + 1) / 2
        for year in years:
            exposure = size * np.diff(edges) * (weights / 2 @ self.survival(within, year))
            deaths = -size * np.diff(self.survival(edges, year))
            labels = [f"{a}-{b - 1}" for a, b in pairwise(starts)]
            cells = {"age": [*labels, f"{edges[-2]}+"], "deaths": deaths, "exposure": exposure}
            rows.append(pd.DataFrame({"year": year, **cells}))
        frame = pd.concat(rows, ignore_index=True)
        if seed is not None:
            frame["deaths"] = np.random.default_rng(seed).poisson(frame["deaths"])
        return frame

    def data(self, size=1e7, **options):
        return bm.MortalityData.from_frame(self.frame(size, **options))

    def _log_slope(self, age, year):
        hazard = self.hazard(age, year)
        rising = hazard - CONSTANT
        return SLOPE / np.exp(self.g(year)) * rising * (1 - rising) / hazard
