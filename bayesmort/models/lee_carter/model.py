"""Lee and Carter's model, and Li and Lee's for several groups, as a plain `bm.Model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayesmort.core.likelihoods import usual_likelihood
from bayesmort.data import MortalityData
from bayesmort.data.groups import require_data
from bayesmort.data.selection import runs
from bayesmort.data.surface import Surface, as_counts
from bayesmort.errors import DataError
from bayesmort.fits.description import Description
from bayesmort.fits.model import Model
from bayesmort.fits.rates_fit import ProjectableFit
from bayesmort.models.lee_carter.autoregression import centred_autoregression
from bayesmort.util.checks import require_switch

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class LeeCarter(Model[ProjectableFit]):
    """Log rates move along one age pattern, by an index that is a random walk with drift.

        log m(x, t) = a(x) + b(x) k(t),        k(t) = k(t - 1) + drift + step_size ε

    b has the mean 1 and k the mean 0, so k is the mean change of the log rates. Several sexes or
    populations share b and k, as in Li and Lee (2005). Each has its own a, and adds
    own_b(x) own_k(t), where own_k is a stationary autoregression with the mean 0. As in their two
    steps, own_b is fixed beforehand, at the main age pattern of what the shared term leaves.

    Args:
        overdispersion: Whether counts may vary more than the Poisson likelihood allows.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=slice(2001, 2010), age=slice(80, None))
        >>> fit = bm.LeeCarter().fit(old, seed=1)
        >>> fit.forecast(2).measures()["year"].values.tolist()
        [2011, 2012]
    """

    name: ClassVar[str] = "lee-carter"
    _spelled: ClassVar[str] = "Lee-Carter"
    _spans: ClassVar[tuple[str, ...]] = ("year",)
    _joins_sexes: ClassVar[bool] = True

    overdispersion: bool = False

    def __post_init__(self) -> None:
        require_switch("overdispersion", self.overdispersion)

    def build(self, data: MortalityData) -> pm.Model:
        """The model of all years and groups, as an ordinary `pm.Model`.

        Args:
            data: All years, in the same age groups.

        Example:
            >>> "drift" in bm.LeeCarter().build(old).named_vars
            True
        """
        import pymc as pm
        import pytensor.tensor as pt

        from bayesmort.core.observe import observe

        data = self._selected(data)[0]
        surface, time = _surface(data), data.time_name
        if len(unseen := surface.age[~surface.exposure.any(axis=0).all(axis=0)]):
            raise DataError(
                f"Lee-Carter gives each age a level of its own, and no {time} has data for the "
                f"ages from {runs(unseen)}. Fit bm.TimeSmoothed(bm.Flexible()), which bridges them."
            )
        groups, count = list(surface.groups), len(surface.years)
        coords = {"age": surface.age, time: surface.years, "group": groups}
        with pm.Model(coords=coords) as model:
            a = pm.Normal("a", -4, 3, dims=("group", "age") if len(groups) > 1 else "age")
            b = pm.Deterministic("b", 1 + pm.ZeroSumNormal("b_offset", 1, dims="age"), dims="age")
            drift = pm.Normal("drift", 0, 0.05)
            # These priors vanish fast near 0, where the steps would form a funnel.
            step_size = pm.InverseGamma("step_size", 2, 0.03)
            steps = pm.Normal("steps", drift, step_size, shape=count - 1)
            path = pt.concatenate([[0.0], steps.cumsum()])
            k = pm.Deterministic("k", path - path.mean(), dims=time)
            log_rates = a.reshape((len(groups), 1, -1)) + k[:, None] * b
            if len(groups) > 1:
                kept = pm.Beta("persistence", 8, 2, dims="group")
                own_step = pm.InverseGamma("own_step_size", 2, 0.02, dims="group")
                own_k = centred_autoregression("own_k", kept, own_step, count, ("group", time))
                log_rates += own_k[:, :, None] * own_patterns(surface)[:, None, :]
            year, group = np.transpose(Surface.places(data))
            observe(pt.exp(log_rates[group, year]), data, overdispersion=self.overdispersion)
        return model

    def project(
        self,
        draws: Mapping[str, np.ndarray],
        data: MortalityData,
        years: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Carries each index on from its last value.

        Args:
            draws, data, years, rng: As for `Model.project`. A fit's `forecast` calls this method.

        Example:
            >>> fit.forecast(5).life_table()["mx"].sizes["year"]
            5
        """
        surface = _surface(data)
        a = draws["a"].reshape(len(draws["a"]), len(surface.groups), -1)
        patterns = own_patterns(surface)
        k, own_k, log_rates = draws["k"][:, -1], draws.get("own_k", 0 * a)[..., -1], []
        for _ in years:
            k = rng.normal(k + draws["drift"], draws["step_size"])
            if len(surface.groups) > 1:
                own_k = rng.normal(draws["persistence"] * own_k, draws["own_step_size"])
            log_rates.append(a + (k[:, None] * draws["b"])[:, None] + own_k[..., None] * patterns)
        return np.exp(np.stack(log_rates, axis=2))

    def _selected(self, data: MortalityData) -> tuple[MortalityData, list[str]]:
        """Only the Poisson likelihood tells the rate of an open class, which has its own level."""
        require_data(data)
        is_open = np.isinf(_surface(data).width[-1])
        return as_counts(data) if is_open and usual_likelihood(data) != "poisson" else (data, [])

    def _describe(self) -> Description:
        return replace(super()._describe(), first_age=0)


def own_patterns(surface: Surface) -> np.ndarray:
    """Over (group, age), with a mean square of 1. Each age counts by its number of deaths."""
    expected = surface.exposure * surface.pooled_rates
    logs = np.log((surface.deaths + 1) / (expected + 1))
    weights = np.sqrt(np.minimum(expected.mean(axis=0), 1000.0))

    def main_index(values: np.ndarray) -> np.ndarray:
        return np.linalg.svd(values, full_matrices=False)[0][:, 0]

    shared = main_index((weights * logs).mean(axis=1))
    left = logs - shared[:, None, None] * (shared @ logs.mean(axis=1))
    by_group = zip(left.swapaxes(0, 1), weights, strict=True)
    patterns = np.array([main_index(own * weight) @ own for own, weight in by_group])
    patterns *= np.where(patterns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return patterns / np.sqrt((patterns**2).mean(axis=1, keepdims=True) + 1e-12)


def _surface(data: MortalityData) -> Surface:
    surface = Surface.of(as_counts(data)[0])
    for one in data.schedules():
        if not np.array_equal(one.age, surface.age):
            raise DataError(
                f"Lee-Carter needs the same age groups throughout, with data in each, and "
                f"{one.label} differs. Close the data at an age that all reach, as with "
                f"data.close_at({min(surface.age[-1], 100)}) or --open-age."
            )
    return surface
