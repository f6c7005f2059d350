"""What the laws of adult mortality share."""

from abc import abstractmethod

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.models.law.forms import HazardLaw
from bayesmort.util.arrays import Array, Namespace, with_axes

# Near this age adult deaths fix the level of the hazard, whatever its slope. It is part of the
# laws' working scale, and so of what a saved drift or spread means.
ADULT_PIVOT = 80.0

CONSTANT = Parameter(
    Prior("LogNormal", mu=-7.2, sigma=1.6), "Hazard at every age", search=(1e-9, 0.5)
)
LEVEL = Parameter(
    Prior("LogNormal", mu=-10.8, sigma=1.8), "Senescent hazard at birth", search=(1e-13, 0.1)
)
SLOPE = Parameter(
    Prior("LogNormal", mu=-2.25, sigma=0.18), "Its rate of rise a year", search=(0.01, 0.3)
)


class AdultLaw(HazardLaw):
    """A hazard whose integral is known."""

    @abstractmethod
    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        """The hazard integrated over the `span` years after the age `start`."""

    def _step_hazards(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        return (
            self._integral(grid.start, grid.width, with_axes(p, 1), xp),
            self._integral(grid.start, grid.offsets, with_axes(p, 2), xp),
        )


def exponential_integral(
    start: Array, span: Array, level: Array, slope: Array, xp: Namespace
) -> Array:
    """The integral of level·exp(slope·x)."""
    return level / slope * xp.exp(slope * start) * xp.expm1(slope * span)


def logistic(age: Array, brake: Array, slope: Array, xp: Namespace) -> Array:
    """brake·exp(slope·x) / (1 + brake·exp(slope·x))."""
    return xp.sigmoid(xp.log(brake) + slope * age)


def logistic_integral(
    start: Array, span: Array, brake: Array, slope: Array, xp: Namespace
) -> Array:
    return xp.log1p(logistic(start, brake, slope, xp) * xp.expm1(slope * span)) / slope
