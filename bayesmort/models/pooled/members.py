"""What `Pooled` needs of the model that each group has: a pure law, or a flexible one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, cast

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.core.cells import Cells
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.inference.modes import LocalMode
from bayesmort.inference.settings import Job
from bayesmort.models.flexible.departure import Sizes
from bayesmort.models.flexible.design import IRREGULAR, SMOOTH, Design, dimensions
from bayesmort.models.flexible.kernel import LIKELIHOOD, PRIOR
from bayesmort.models.flexible.posterior import Whitened, flexible_modes
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula
from bayesmort.models.law.target import Target
from bayesmort.util.arrays import Array, Namespace


class Members(Protocol):
    """The groups' densities. Each takes the pooled coordinates, and then any of the group's own."""

    @property
    def prior(self) -> LogDensity: ...

    @property
    def likelihoods(self) -> Sequence[LogDensity]: ...

    @property
    def own_size(self) -> int:
        """The places that each group has for coordinates of its own. Spare ones are normal."""
        ...

    def around(self, groups: np.ndarray) -> Members:
        """With any approximations made at each group's row of `groups`."""
        ...

    def own_variables(self, groups: np.ndarray, own: np.ndarray) -> dict[str, np.ndarray]:
        """From both kinds of coordinates over (..., group, coordinate)."""
        ...


@dataclass(frozen=True)
class PureLaws:
    prior: LogDensity
    likelihoods: Sequence[LogDensity]
    own_size: int = 0

    @classmethod
    def of(cls, law: Formula, cells: Cells, job: Job) -> tuple[PureLaws, list[list[LocalMode]]]:
        """With the modes that each group has on its own."""
        groups, coordinates = list(cells.observed.values()), Coordinates.of(law)
        no_terms = groups[0].without(np.arange(len(groups[0].term)))
        likelihoods = [Target(one, coordinates, use_prior=False).density for one in groups]
        modes = [Target.posterior(law, one).modes(job.rng) for one in groups]
        return cls(Target.posterior(law, no_terms).density, likelihoods), modes

    def around(self, groups: np.ndarray) -> PureLaws:
        return self

    def own_variables(self, groups: np.ndarray, own: np.ndarray) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True)
class FlexibleLaws:
    """Each group has a departure of its own. Its sizes are pooled with the law's parameters."""

    groups: Sequence[Whitened]

    @classmethod
    def of(
        cls, designs: Sequence[Design], sizes: Sizes, cells: Cells, job: Job
    ) -> tuple[FlexibleLaws, list[list[LocalMode]]]:
        found = [
            flexible_modes(one, cells.by_age_group(at), sizes, job)
            for at, one in enumerate(designs)
        ]
        groups = [replace(whitened, parts=LIKELIHOOD) for whitened, _ in found]
        return cls(groups), [modes for _, modes in found]

    @property
    def prior(self) -> LogDensity:
        return replace(self.groups[0], parts=PRIOR).marginal

    @property
    def likelihoods(self) -> list[LogDensity]:
        return [one.density for one in self.groups]

    @property
    def own_size(self) -> int:
        return sum(map(len, self._labels.values()))

    def around(self, groups: np.ndarray) -> FlexibleLaws:
        pairs = zip(self.groups, groups, strict=True)
        return FlexibleLaws([one.centred_at(position) for one, position in pairs])

    def own_variables(self, groups: np.ndarray, own: np.ndarray) -> dict[str, np.ndarray]:
        found, knots = np.empty(own.shape), len(self._labels["coefficient"])
        for at, one in enumerate(self.groups):
            design, position = one.design, np.concatenate([groups[..., at, :], own[..., at, :]], -1)
            used, spare = np.split(position, [one.density.size], axis=-1)
            values = one.variables(used)
            ages = np.searchsorted(self._labels["age_group"], design.schedule.age[design.seen])
            places = np.append(np.arange(len(design.smooth_root)), knots + ages)
            places = np.append(places, np.setdiff1d(np.arange(self.own_size), places))
            found[..., at, places] = np.concatenate([values[SMOOTH], values[IRREGULAR], spare], -1)
        return {SMOOTH: found[..., :knots], IRREGULAR: found[..., knots:]}

    @property
    def _labels(self) -> Mapping[str, np.ndarray]:
        return dimensions([one.design for one in self.groups]).coords


@dataclass(frozen=True)
class _WithSizes:
    """What coordinates and priors need of a law, for a law followed by its departure's sizes."""

    law: Formula
    sizes: Sizes

    @property
    def priors(self) -> dict[str, Prior]:
        return {**self.law.priors, **self.sizes.priors}

    def _parameters(self) -> dict[str, Parameter]:
        return self.law._parameters() | self.sizes._parameters()

    def _own_name(self, name: str) -> str:
        return self.law._own_name(name)

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        return self._owner(name)._align(name, later, xp)

    def _ceiling(self, name: str, later: Values, xp: Namespace) -> Array | None:
        return self._owner(name)._ceiling(name, later, xp)

    def _owner(self, name: str) -> Formula:
        return self.sizes if name in self.sizes.priors else self.law


def with_sizes(law: Formula, sizes: Sizes) -> Formula:
    return cast(Formula, _WithSizes(law, sizes))
