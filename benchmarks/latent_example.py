"""Writes the shipped example `simulated-countries`. Nothing in it is real, exposures included.

python benchmarks/latent_example.py [TARGET]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

TARGET = Path(__file__).parents[1] / "bayesmort/data/examples/simulated-countries.csv.gz"


def true_distribution(year: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of adult women's log rates over (year, age), from the first year on."""
    elapsed, adult = (year - year[0])[:, None], age - 30.0
    senescent = 4.5e-4 * np.exp(0.085 * adult + 2.6e-4 * adult**2)
    rate = 3e-4 + senescent / (1 + senescent)
    centre = np.log(rate) - elapsed * (0.02 - 2e-4 * adult)
    return centre, (0.2 - 0.0014 * adult) * (1 + 0.006 * elapsed)


def persistent_effects(
    shape: tuple[int, int, int], level_share: float, correlation: float, rng: np.random.Generator
) -> np.ndarray:
    """Standard normals over (population, year, age): a level, plus an AR(1) along both axes."""
    years, ages = (
        np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(range(size), range(size))))
        for size in shape[1:]
    )
    level, field = rng.normal(size=(shape[0], 1, 1)), years @ rng.normal(size=shape) @ ages.T
    return np.sqrt(level_share) * level + np.sqrt(1 - level_share) * field


def simulate(seed: int = 2007) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    year, age = np.arange(2001, 2011), np.arange(30, 101)
    births = rng.permutation(np.geomspace(2_000, 1_000_000, 12))
    centre, spread = true_distribution(year, age)
    effects = persistent_effects((len(births), *centre.shape), 0.6, 0.97, rng)
    rate = np.exp(centre + spread * effects)
    # A stationary population, in which the open class holds all of its remaining years.
    exposure = births[:, None, None] * np.exp(rate / 2 - np.cumsum(rate, axis=-1))
    exposure[..., -1] *= np.exp(rate[..., -1] / 2) / rate[..., -1]
    exposure = np.ceil(exposure).astype(int)
    names = [f"Simulated {letter}" for letter in "ABCDEFGHIJKL"]
    cells = pd.MultiIndex.from_product(
        [names, ["female"], year, [*map(str, age[:-1]), f"{age[-1]}+"]],
        names=["population", "sex", "year", "age"],
    )
    counts = {"deaths": rng.poisson(exposure * rate).ravel(), "exposure": exposure.ravel()}
    return pd.DataFrame(counts, cells).reset_index()


if __name__ == "__main__":
    target = sys.argv[1] if len(sys.argv) > 1 else TARGET
    simulate().to_csv(target, index=False, compression={"method": "gzip", "mtime": 0})
