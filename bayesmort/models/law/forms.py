"""The three ways to write a law down: by its hazard, its density, or its odds of dying."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.core.observations import FLOOR
from bayesmort.core.parameters import Values
from bayesmort.errors import CompileError
from bayesmort.models.law.model import Law
from bayesmort.models.law.vector_code import Parts as Parts
from bayesmort.models.law.vector_code import over_steps
from bayesmort.util.arrays import Array, Namespace, numpy_namespace, sum_from, with_axes

# A formula returns its value, or named components that add up to it.
type Terms = Array | Mapping[str, Array]

_WORTH_COMPILING, _TINY = 100, 1e-100


class HazardLaw(Law):
    """A law given by its force of mortality. Subclasses set `parameters` and define `hazard`.

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> class Constant(bm.HazardLaw):
        ...     parameters = {"rate": bm.Parameter(bm.Prior("LogNormal", -1, 1))}
        ...     def hazard(self, age, p, xp):
        ...         return p["rate"] + 0 * age
        >>> given = bm.evaluate(Constant(), {"rate": 0.5}, first_age=100)
        >>> round(given.measures()["e100"].item(), 2)
        2.0
    """

    _may_search_further: ClassVar[bool] = True

    @abstractmethod
    def hazard(self, age: Array, p: Values, xp: Namespace) -> Terms:
        """The hazard at exact ages, or a dict of its components, using functions from `xp`.

        Args:
            age: An array of exact ages.
            p: The parameters by name, shaped to broadcast against `age`.
            xp: A namespace of functions like NumPy's.

        Example:
            >>> import numpy as np
            >>> Constant().hazard(np.array([100, 105]), {"rate": 0.5}, np)
            array([0.5, 0.5])
        """

    def _step_hazards(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        """The hazard integrated over each step, and from its start to each node."""
        hazard = _total(self.hazard(grid.ages, with_axes(p, 2), xp)) + xp.zeros_like(grid.ages)
        # In the widest steps the quadrature of a very steep hazard can come out negative.
        return grid.integrate(hazard), xp.maximum(grid.integrate_to_nodes(hazard), 0.0)

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        whole, to_nodes = self._step_hazards(grid, p, xp)
        alive = _survival(whole, xp)
        # Those who would outlive the grid go on at the last step's mean hazard.
        beyond = xp.where(grid.is_last, xp.exp(-whole) * grid.width, 0.0) / (whole + FLOOR)
        return alive * _dying(grid, whole, xp), alive * (grid.integrate(xp.exp(-to_nodes)) + beyond)

    def _component_terms(self, grid: Grid, p: Values) -> Mapping[str, Array]:
        terms = self.hazard(grid.ages, with_axes(p, 2), numpy_namespace)
        if not isinstance(terms, Mapping):
            return {}
        return {name: grid.integrate(term) for name, term in terms.items()}


class DensityLaw(Law):
    """A law given by the density of the age at death, which need not integrate to 1.

    Subclasses set `parameters` and define `density`.

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> class Lexis(bm.DensityLaw):
        ...     parameters = {"mode": bm.Parameter(bm.Prior("Normal", 80, 8), link="age")}
        ...     def density(self, age, p, xp):
        ...         return xp.exp(-0.5 * ((age - p["mode"]) / 10) ** 2)
        >>> round(bm.evaluate(Lexis(), {"mode": 80}).measures()["e0"].item(), 1)
        80.0
    """

    _is_density: ClassVar[bool] = True

    @abstractmethod
    def density(self, age: Array, p: Values, xp: Namespace) -> Terms:
        """The density at exact ages, or a dict of its components, using functions from `xp`.

        Args:
            age, p, xp: As for `HazardLaw.hazard`.

        Example:
            >>> import numpy as np
            >>> Lexis().density(np.array([70, 80]), {"mode": 80}, np).round(2)
            array([0.61, 1.  ])
        """

    def _components(self, grid: Grid, p: Values, xp: Namespace) -> dict[str, tuple[Array, Array]]:
        """Each component's deaths in each step, and the years that they live in that step."""
        if xp is not numpy_namespace:  # A graph needs only the sum, which is cheaper.
            total = _total(self.density(grid.ages, with_axes(p, 2), xp))
            return {"all": _integrals(grid, total)}
        if self._is_built_in and min(map(np.size, p.values())) >= _WORTH_COMPILING:
            with suppress(CompileError):
                parts = over_steps(self, DensityLaw._integrated, grid, p)
                # The compiled exponential gives zero sooner than NumPy's.
                deaths: Array = sum(part[0] for part in parts.values())
                if (deaths[..., grid.width == 1] > _TINY).all():
                    return dict(parts)
        return self._integrated(grid, p, xp)

    def _integrated(self, grid: Grid, p: Values, xp: Namespace) -> dict[str, tuple[Array, Array]]:
        terms = self.density(grid.ages, with_axes(p, 2), xp)
        named = terms if isinstance(terms, Mapping) else {"all": terms}
        return {name: _integrals(grid, term) for name, term in named.items()}

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        return _joined(grid, self._components(grid, p, xp), xp)

    def _component_measures(self, grid: Grid, p: Values, parts: Parts) -> dict[str, Array]:
        """The law's own measures, from its components."""
        return {}

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        parts = self._components(grid, p, numpy_namespace)
        return *_joined(grid, parts, numpy_namespace), self._component_measures(grid, p, parts)

    def _component_terms(self, grid: Grid, p: Values) -> Mapping[str, Array]:
        parts = self._components(grid, p, numpy_namespace)
        return {name: part[0] for name, part in parts.items()} if len(parts) > 1 else {}


class OddsLaw(Law):
    """A law given by the odds q/(1-q) of dying within a year of each whole age."""

    @abstractmethod
    def odds(self, age: Array, p: Values, xp: Namespace) -> Mapping[str, Array]:
        """The components of the odds."""

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        odds = _total(self._step_odds(grid, p, xp))
        whole = grid.width * xp.log1p(odds)
        deaths = _survival(whole, xp) * _dying(grid, whole, xp)
        # Such a law is silent on ages within the year. Deaths fall at its middle, but infants'
        # earlier, by the mean of the two sexes' Andreev-Kingkade rules.
        infant = xp.maximum(0.149 - 2.0 * odds, xp.minimum(0.04 + 3.3 * odds, 0.307))
        return deaths, deaths * (1 / odds + xp.where(grid.start < 1, infant, 0.5))

    def _step_odds(self, grid: Grid, p: Values, xp: Namespace) -> Mapping[str, Array]:
        return self.odds(grid.start + (grid.width - 1) / 2, with_axes(p, 1), xp)

    def _component_terms(self, grid: Grid, p: Values) -> Mapping[str, Array]:
        return self._step_odds(grid, p, numpy_namespace)


def _integrals(grid: Grid, density: Array) -> tuple[Array, Array]:
    return grid.integrate(density), grid.integrate(density * grid.offsets)


def _joined(grid: Grid, parts: Parts, xp: Namespace) -> tuple[Array, Array]:
    deaths, years_of_the_dying = (sum(part[column] for part in parts.values()) for column in (0, 1))
    return deaths, grid.width * (sum_from(deaths, xp) - deaths) + years_of_the_dying


def _dying(grid: Grid, step_hazards: Array, xp: Namespace) -> Array:
    return xp.where(grid.is_last, 1.0, -xp.expm1(-step_hazards))


def _survival(step_hazards: Array, xp: Namespace) -> Array:
    """The share alive at the start of each step."""
    # The cap keeps a huge hazard from swamping the earlier ones when it is taken off again.
    capped = xp.minimum(step_hazards, 1e3)
    return xp.exp(capped - xp.cumsum(capped, axis=-1))


def _total(terms: Terms) -> Array:
    return sum(terms.values()) if isinstance(terms, Mapping) else terms
