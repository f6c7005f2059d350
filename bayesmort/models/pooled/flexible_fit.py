"""Pooled groups, each of which has a flexible law."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, cast

import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.fits.slices import one_schedule
from bayesmort.models.flexible.curve import CURVE, CURVE_AGE
from bayesmort.models.flexible.fit import FlexibleFit
from bayesmort.models.law.fit import AroundLaw
from bayesmort.models.law.formula import Formula
from bayesmort.models.pooled.fit import GroupFit
from bayesmort.util.style import Axes


class FlexibleGroupFit(GroupFit, FlexibleFit):
    """The life tables and the measures are those of each group's law with its own departure."""

    _remedy: ClassVar[str] = FlexibleFit._remedy

    def plot_departure(self, *, group: str | None = None, ax: Axes = None) -> Axes:  # type: ignore[override]
        """The ratio of one group's death rates to its law's, or to the standard's."""
        return self._plot_departure(one_schedule(self, None, group), ax)

    @property
    def _law(self) -> Formula:
        return self._designs[0].law

    @property
    def _own_priors(self) -> Mapping[str, Prior]:
        return cast(AroundLaw, self.model).law.priors

    def _extrapolation_notes(self) -> list[str]:
        return []  # A flexible fit has its own.

    def _with_parameters(self, changed: xr.Dataset) -> xr.Dataset:
        """Each group keeps its departure."""
        curves = self._curves
        ratio = self._law_rates(curves.assign(changed)) / self._law_rates(curves)
        ratio = ratio.rename(age=CURVE_AGE).reindex({CURVE_AGE: curves[CURVE_AGE]}, fill_value=1.0)
        return curves.assign(changed).assign({CURVE: curves[CURVE] * ratio})
