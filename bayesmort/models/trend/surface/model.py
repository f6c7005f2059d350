"""`TimeSmoothed(Flexible(law))`."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.core.likelihoods import Poisson
from bayesmort.core.parameters import Parameter
from bayesmort.data import MortalityData, concat
from bayesmort.data.groups import GROUP, group_labeller
from bayesmort.data.shocks import KNOWN_SHOCKS, checked_shock_years, shock_sizes
from bayesmort.data.surface import Surface, as_counts
from bayesmort.errors import DataError
from bayesmort.fits.description import Description
from bayesmort.fits.estimate import Estimate, prior_of_built
from bayesmort.fits.fit import is_forecast
from bayesmort.fits.model import ParametricModel
from bayesmort.fits.summaries import SAMPLE_DIMS, taken_by_chain
from bayesmort.fits.trace import Dimensions, stack_years
from bayesmort.inference.diagnostics import combine
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.models.flexible.curve import CURVE, CURVE_AGE, SMOOTH_MODE
from bayesmort.models.flexible.design import Design
from bayesmort.models.flexible.model import AUXILIARY, Flexible
from bayesmort.models.flexible.ungrouping import OPEN_CLASS_ERROR, with_curves
from bayesmort.models.trend.settings import check_families
from bayesmort.models.trend.surface.curves import (
    POOLED_CURVE,
    POOLED_RATE,
    group_rates,
    yearly_curves,
)
from bayesmort.models.trend.surface.dynamics import CELL_SD, SIZES, Dynamics
from bayesmort.models.trend.surface.field import CHANGE, OFFSET, STATE, change_posterior
from bayesmort.models.trend.surface.fit import SHOCKS, SurfaceFit, SurfaceForecast
from bayesmort.models.trend.surface.patterns import Patterns
from bayesmort.models.trend.surface.pymc import CELL_Z, STEP_Z, build_surface, change_dimensions
from bayesmort.util.checks import require_switch
from bayesmort.util.progress import part_of

if TYPE_CHECKING:
    import pymc as pm

# The time grows as the cube of their number.
MOST_GROUPS = 12
_OWN = (STATE, OFFSET, CHANGE, STEP_Z, CELL_Z, POOLED_CURVE, POOLED_RATE)


@dataclass(frozen=True, repr=False)
class FlexibleTrend(ParametricModel[SurfaceFit]):
    """The departure persists and drifts over the years, and groups share its trend.

        m(x, t) = flexible law(x) × exp(change(x, t))

    The factor's mean over the years, weighted by exposure, is 1 at each age. The posterior then
    splits exactly in two: the flexible law of all years' deaths together, and the change.
    `TimeSmoothed` makes this model, and has its arguments.
    """

    name: ClassVar[str] = "time-smoothed"
    _spans: ClassVar[tuple[str, ...]] = ("year",)
    _joins_sexes: ClassVar[bool] = True
    _methods: ClassVar[tuple[str, ...]] = ("nuts", "laplace")
    _has_useful_modes: ClassVar[bool] = False
    _density_source: ClassVar[str] = "computed by bayesmort"

    law: Flexible
    trend: str = "random-walk"
    _: KW_ONLY
    shocks: bool = False
    known_shocks: Collection[int] = KNOWN_SHOCKS
    degrees: None = None
    overdispersion: bool = True

    def __post_init__(self) -> None:
        if self.trend != "random-walk" or self.degrees is not None:
            raise DataError("A flexible law follows a random walk. Polynomials need a pure law.")
        require_switch("shocks", self.shocks)
        require_switch("overdispersion", self.overdispersion)
        object.__setattr__(self, "known_shocks", checked_shock_years(self.known_shocks))
        if not self.shocks and self.known_shocks not in (KNOWN_SHOCKS, ()):
            raise DataError("known_shocks go with shocks=True. Add that, or drop them.")
        inner = self.law.law or self.law
        if inner.likelihood not in (None, "poisson") or inner.overdispersion:
            raise DataError(
                "Over time, a flexible law has the Poisson likelihood and its own overdispersion. "
                "Leave both settings out of the law. Data without exposures can still be fitted."
            )
        if taken := [name for name in (*SIZES, *_OWN) if name in inner.priors]:
            raise DataError(f"TimeSmoothed needs the name {taken[0]!r}. Rename that parameter.")
        super().__post_init__()
        check_families(self._parameters(), self.priors)

    def build(self, data: MortalityData) -> pm.Model:
        """The model as an ordinary `pm.Model`, in its non-centred form."""
        return self._built(data, self._dynamics(as_counts(data)[0]))

    def _built(self, data: MortalityData, dynamics: Dynamics) -> pm.Model:
        model, data = self._resolved(data), as_counts(data)[0]
        surface = Surface.of(data)
        priors = {**model.law._sizes.priors, **{n: model.priors[n] for n in dynamics.names}}
        cells, places = model._cells(data), Surface.places(data)
        return build_surface(model._designs(data), priors, surface, dynamics, cells, places)

    def __repr__(self) -> str:
        changed = (f", {name}={v!r}" for name, v in self._changed().items() if name != "law")
        return f"TimeSmoothed({self.law!r}{''.join(changed)})"

    @property
    def _forecaster(self) -> str:
        return self.trend

    def _parameters(self) -> Mapping[str, Parameter]:
        return {name: p for name, p in SIZES.items() if name != CELL_SD or self.overdispersion}

    def _usual_draws(self, data: MortalityData) -> int:
        """With fewer, the worst of thousands of R-hats often fails by chance alone."""
        return 600

    def _selected(self, data: MortalityData) -> tuple[MortalityData, list[str]]:
        return as_counts(data)

    def _resolved(self, data: MortalityData, method: str = "nuts") -> Self:
        surface = Surface.of(as_counts(data)[0])
        if len(surface.groups) > MOST_GROUPS:
            raise DataError(
                f"At most {MOST_GROUPS} groups can share a trend, and there are "
                f"{len(surface.groups)}. Select fewer, or fit bm.LeeCarter() or bm.Latent()."
            )
        return replace(self, law=self.law._resolved(concat(surface.pooled(data.time_name))))

    def _cells(self, data: MortalityData) -> Cells:
        schedules, label = data.schedules(), group_labeller(data)
        labels = pd.DataFrame(
            [(label(s), s.year) for s in schedules], None, [GROUP, data.time_name]
        )
        several = labels[GROUP].nunique() > 1
        return Cells.of(Poisson(), schedules, labels if several else labels.drop(columns=GROUP))

    def _designs(self, data: MortalityData) -> list[Design]:
        return [self.law._designs(one)[0] for one in Surface.of(data).pooled(data.time_name)]

    def _dynamics(self, data: MortalityData, shocks: np.ndarray | None = None) -> Dynamics:
        """By default with the shocks that are found in the data."""
        surface = Surface.of(data)
        if shocks is None:
            shocks = shock_sizes(surface, self.known_shocks) * self.shocks
        patterns = Patterns.of(surface.age, surface.width)
        return Dynamics(patterns, len(surface.groups), shocks, self.overdispersion, surface.lengths)

    def _estimate(self, data: MortalityData, method: str, job: Job) -> Estimate:
        if job.settings.engine == "pymc":
            found = self._sample(data, job)
            draws = with_curves(self._designs(data), found.groups["posterior"])
        else:
            pooled, found = self._pooled(data, job), self._sample(data, job)
            draws = pooled.groups["posterior"].merge(found.groups["posterior"])
            checks = combine({"Between the years": found.diagnostics, "": pooled.diagnostics})
            found = replace(found, diagnostics=checks)
            if "diverging" in (statistics := found.groups["sample_stats"]):
                diverging = pooled.groups["sample_stats"]["diverging"].any(GROUP)
                diverging |= statistics["diverging"]
                found = found.with_groups(sample_stats=statistics.assign(diverging=diverging))
        # So that `draws` alone holds the change.
        found = found.with_groups(posterior=xr.Dataset())
        found = found.with_groups(posterior=self._completed(data, draws))
        if not self.shocks:
            return found
        sizes = xr.DataArray(self._dynamics(data).shocks, {data.time_name: Surface.of(data).labels})
        return found.with_groups(constant_data=sizes.to_dataset(name=SHOCKS))

    def _pooled(self, data: MortalityData, job: Job) -> Estimate:
        """The flexible law of each group's deaths in all years together."""
        surface, found = Surface.of(data), dict[str, Estimate]()
        # The law's sampler needs more draws than the change's, and they cost little.
        step = 2 if job.settings.is_full_run and not job.settings.by_laplace else 1
        settings = replace(job.settings, draws=step * job.settings.draws)
        for label, part in zip(surface.groups, surface.pooled(data.time_name), strict=True):
            report = part_of(job.report, "All years together: ", len(found), len(surface.groups))
            own = replace(job, settings=settings, report=report)
            try:
                found[label] = self.law._estimate(part, "nuts", own)
            except DataError as error:
                raise type(error)(f"All years of {label!r} together: {error}") from error
        kept = [{n: one.groups[n] for n in ("posterior", "sample_stats")} for one in found.values()]
        stacked = stack_years(kept, GROUP, list(found)).items()
        checks = {f"All years of {label} together": one.diagnostics for label, one in found.items()}
        thinned = {name: group.thin(draw=step) for name, group in stacked}
        groups = {
            name: g.assign_coords(draw=g["draw"].values // step) for name, g in thinned.items()
        }
        return Estimate(groups, combine(checks))

    def _completed(self, data: MortalityData, draws: xr.Dataset) -> xr.Dataset:
        """With each year's curve in place of the change, and without years that have no data.

        The change is taken out of `draws`, so that its memory is freed chain by chain.
        """
        time, designs, present = data.time_name, self._designs(data), _present(data)
        changes = [one[:, present].swapaxes(1, 2) for one in taken_by_chain(draws, CHANGE)]
        draws = draws.drop_vars([SMOOTH_MODE, STEP_Z, CELL_Z], errors="ignore")
        draws = draws.rename({CURVE: POOLED_CURVE}).isel({time: present})
        with np.errstate(all="ignore"):
            curves = draws[POOLED_CURVE].transpose(GROUP, ...).values
            rates = np.stack(list(map(group_rates, designs, curves)), axis=2)
            rates[..., -1] *= np.exp(draws[OPEN_CLASS_ERROR].values)
        draws = draws.assign({POOLED_RATE: (draws[OFFSET].dims, rates)})
        draws = draws.assign(yearly_curves(designs, draws[POOLED_CURVE], changes, draws[time]))
        draws = draws.transpose(*SAMPLE_DIMS, GROUP, time, ..., CURVE_AGE)
        return draws if len(designs) > 1 else draws.squeeze(GROUP, drop=True)

    def _prior(
        self,
        data: MortalityData,
        shape: tuple[int, int],
        rng: np.random.Generator,
        dynamics: Dynamics | None = None,
    ) -> xr.Dataset:
        built = self._built(data, dynamics or self._dynamics(data))
        draws = prior_of_built(built, False, shape, rng)
        return self._completed(data, with_curves(self._designs(data), draws))

    def _accelerator(self, data: MortalityData, job: Job) -> Posterior:
        job.report("Approximating the change between years", 0.0)
        dynamics = self._dynamics(data)
        posterior = change_posterior(Surface.of(data), dynamics, self.priors, job.rng)
        posterior.auxiliary = (STATE, OFFSET)
        posterior.derived = partial(_forecast_start, dynamics)
        return posterior

    def _dimensions(self, data: MortalityData) -> Dimensions:
        return change_dimensions(Surface.of(data), self._dynamics(data), data.time_name)

    def _auxiliary(self) -> tuple[str, ...]:
        return (*AUXILIARY, *_OWN)

    def _log_prior(self, posterior: xr.Dataset) -> xr.Dataset:
        return self.law._log_prior(posterior).assign(super()._log_prior(posterior))

    def _describe(self) -> Description:
        return super()._describe().around(self.law._describe())

    def _fit_class(self, data: MortalityData, trace: xr.DataTree) -> type[SurfaceFit]:
        return SurfaceForecast if is_forecast(data, trace) else SurfaceFit  # type: ignore[return-value]


def _forecast_start(
    dynamics: Dynamics, variables: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """What a forecast carries on from. The fitted rates can converge while a pace does not."""
    last = variables[STATE][:, :, -1]
    is_pace = np.array([not state.weights.any() for state in dynamics.states])
    lasts = np.array([state.kept > 0 for state in dynamics.states])
    offset = variables[OFFSET].reshape(*last.shape[:2], -1)
    return {
        "the pace in the last year": last[..., is_pace],
        "the trend in the last year": offset + (last * lasts) @ dynamics.loadings,
    }


def _present(data: MortalityData) -> np.ndarray | slice:
    """A slice copies nothing."""
    present = Surface.of(data).present
    return slice(None) if present.all() else present
