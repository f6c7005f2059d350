"""Lets the back-test change priors without a new compilation for each of its fits.

A law is compiled with its priors as constants. Here the arguments of the three families that
`bm.priors_from` gives are data instead. The posterior is the same, which `check` confirms.
"""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any
from unittest.mock import patch

import numpy as np

import bayesmort as bm
from bayesmort.inference.density import Density, compile_kernel
from bayesmort.inference.target import Target, law_key, law_sources
from bayesmort.models.law import Law
from bayesmort.models.parameters import Coordinates
from bayesmort.models.schedule import named_arrays, observe


class SwappablePriors(Target):
    @cached_property
    def density(self) -> Density:
        priors = self.law.priors.values()
        key = law_key(replace(self.law, priors=None)) + str([p.distribution for p in priors])
        arguments = np.array([list(prior.arguments.values())[:2] for prior in priors])
        data = named_arrays(self.seen) | self._controls() | {"arguments": arguments}
        kernel = compile_kernel(key, self._graph, law_sources(self.law))
        return kernel.bind(data | {"use_prior": False, "barrier": 0.0}, len(arguments))

    def _graph(self) -> tuple[Any, Any]:
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.traversal import graph_inputs

        plain = Target.posterior(replace(self.law, priors=None), self.seen)
        position, total = plain._graph()
        shared = {node.name: node for node in graph_inputs([total])}
        coordinates = Coordinates(self.law, shared["bounds"], shared["aligned"], shared["bend"])
        values, log_jacobian, _ = coordinates.constrain(position, pt)
        arguments = pytensor.shared(np.zeros((len(values), 2)), "arguments")
        for index, (name, x) in enumerate(values.items()):
            a, b = arguments[index, 0], arguments[index, 1]
            total += {
                "Normal": -0.5 * ((x - a) / b) ** 2,
                "LogNormal": -0.5 * ((pt.log(x) - a) / b) ** 2 - pt.log(x),
                "Beta": (a - 1) * pt.log(x) + (b - 1) * pt.log1p(-x),
            }[self.law.priors[name].distribution]
        return position, total + log_jacobian


def one_compilation() -> AbstractContextManager[Any]:
    return patch("bayesmort.fitting.Target", SwappablePriors)


def check(law: Law, data: bm.MortalityData) -> float:
    """The largest departure from a constant of the gap between this density and the package's."""
    seen = observe(law, data.schedules()[0].trimmed())
    ours, theirs = (kind.posterior(law, seen) for kind in (SwappablePriors, Target))
    positions = theirs.starts(10, np.random.default_rng(1))
    return float(np.ptp([ours.density(x)[0] - theirs.density(x)[0] for x in positions]))
