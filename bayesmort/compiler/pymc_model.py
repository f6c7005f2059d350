"""Any continuous PyMC model as a compiled log density, and draws from its prior."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import compile as compile_function
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors

from bayesmort.compiler.graph import compile_graph
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, warn_of
from bayesmort.util.arrays import Array
from bayesmort.util.weights import effective_draws, normalised, resampled

_SCALING_DRAWS = 100
# A prior with potentials is resampled from rounds of this many times the draws that are wanted.
_OVERSAMPLING = 8
_MOST_ROUNDS = 4
# The weights of fewer draws cannot show how uneven they are.
_FEWEST_JUDGED = 50
# Effective draws, as a share of the draws wanted: those aimed at, and the fewest that pass.
_ENOUGH_SHARE = 0.25
_LEAST_SHARE = 0.1


class CompiledModel:
    """The model over PyMC's unbounded variables, centred and scaled by their prior.

    One unit of a coordinate is then a large change, as the optimiser expects.
    """

    def __init__(self, model: pm.Model, names: Sequence[str], rng: np.random.Generator) -> None:
        """`names` are the variables that `variables` gives."""
        if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
            raise DataError(
                f"NUTS cannot sample the discrete variables {listing(discrete)}. Sum them out, "
                "for example with pm.Mixture."
            )
        if not model.free_RVs:
            raise DataError("This model has no priors, so there is nothing to estimate.")
        self._model, self._names = model, names
        initial = model.initial_point(int(rng.integers(2**31)))
        self._initial = np.concatenate([np.ravel(initial[v.name]) for v in model.value_vars])
        self._draw = _unbounded_prior(model)
        some = np.array([self._prior_point(rng) for _ in range(_SCALING_DRAWS)])
        low, self._centre, high = np.quantile(some, [0.16, 0.5, 0.84], axis=0)
        self._scale = np.where(high > low, (high - low) / 2, 1.0)

        self._position = pt.vector("position", shape=(len(self._initial),))
        centre, scale = (pytensor.shared(array) for array in (self._centre, self._scale))
        flat, first, self._values = centre + scale * self._position, 0, {}
        for value in model.value_vars:
            point = np.asarray(initial[value.name])
            part = flat[first : first + point.size].reshape(point.shape).astype(value.dtype)
            self._values[value], first = value.type.filter_variable(part), first + point.size
        try:
            log_density = graph_replace(model.logp(), self._values, strict=False)
            self.density = compile_graph(self._position, log_density, first)
        except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
            raise DataError(f"NUTS needs the gradient of this model's density: {error}") from error

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the prior, and for vague priors some points near PyMC's initial one."""
        near = count // 4
        points = [self._prior_point(rng) for _ in range(count - near)]
        points += [self._jittered(rng) for _ in range(near)]
        return (np.array(points) - self._centre) / self._scale

    def initial_position(self, rng: np.random.Generator) -> np.ndarray:
        return (self._jittered(rng) - self._centre) / self._scale

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        lead, found = positions.shape[:-1], {}
        for at in np.ndindex(lead):
            for name, value in zip(self._names, self._expand(positions[at]), strict=True):
                if name not in found:
                    found[name] = np.empty((*lead, *value.shape), value.dtype)
                found[name][at] = value
        return found

    @cached_property
    def _expand(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        outputs = self._model.replace_rvs_by_values([self._model[name] for name in self._names])
        outputs = graph_replace(outputs, self._values, strict=False)
        return compile_function([self._position], outputs, on_unused_input="ignore")

    def _jittered(self, rng: np.random.Generator) -> np.ndarray:
        return self._initial + np.minimum(self._scale, 1.0) * rng.uniform(-1, 1, len(self._scale))

    def _prior_point(self, rng: np.random.Generator) -> np.ndarray:
        point = np.full(len(self._initial), np.nan)
        if self._draw is not None:
            with np.errstate(all="ignore"):
                drawn = self._draw(int(rng.integers(2**31)))
            point = np.concatenate([np.ravel(drawn[v.name]) for v in self._model.value_vars])
        return np.where(np.isfinite(point), point, self._initial + rng.uniform(-2, 2, len(point)))


def _unbounded_prior(model: pm.Model) -> Callable[[int], dict[str, np.ndarray]] | None:
    """From a seed to one draw of the unbounded variables; None if the prior gives no draws."""
    draw = make_initial_point_fn(model=model, default_strategy="prior")
    try:
        with np.errstate(all="ignore"):
            draw(0)
    except NotImplementedError:
        return None
    return draw


def variable_names(model: pm.Model) -> list[str]:
    """The free variables and the deterministic ones, in the order in which they were made."""
    kept = {variable.name for variable in (*model.free_RVs, *model.deterministics)}
    return [name for name in model.named_vars if name in kept]


def top_level_names(model: pm.Model) -> list[str]:
    """The free variables whose priors depend on no other one. The rest are latent."""
    free = set(model.free_RVs)
    return [one.name for one in model.free_RVs if free.isdisjoint(ancestors(one.owner.inputs))]


def dimensions_of(model: pm.Model) -> tuple[dict[str, tuple[str, ...]], dict[str, np.ndarray]]:
    """The dimensions of the variables that name all of theirs, and the labels that there are."""
    dims = {name: tuple(named) for name, named in model.named_vars_to_dims.items() if all(named)}
    coords = {name: np.asarray(values) for name, values in model.coords.items() if values}
    return dims, {name: values for name, values in coords.items() if values.ndim == 1}


def draw_from_prior(
    model: pm.Model, names: Sequence[str], count: int, rng: np.random.Generator, *, strict: bool
) -> dict[str, np.ndarray]:
    """`count` draws of the named variables.

    PyMC's forward draws ignore potentials. If there are any, more draws are made and resampled by
    them (Rubin 1988), so some may repeat. Weights that are too uneven give an error if `strict`,
    and otherwise a warning.
    """
    draw = _interpreted(model, [], model.free_RVs, int(rng.integers(2**31)))

    def forward(size: int) -> list[np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                drawn = [draw() for _ in range(size)]
        except NotImplementedError as error:
            raise DataError(
                "This model's prior gives no draws, as it is improper or has no random method."
            ) from error
        return [np.array(values) for values in zip(*drawn, strict=True)]

    free = (
        _by_potentials(model, forward, count, rng, strict) if model.potentials else forward(count)
    )
    return dict(zip(names, _at_draws(model, [model[name] for name in names], free), strict=True))


def _by_potentials(
    model: pm.Model,
    forward: Callable[[int], list[np.ndarray]],
    count: int,
    rng: np.random.Generator,
    strict: bool,
) -> list[np.ndarray]:
    wanted = max(count, _FEWEST_JUDGED)
    total = sum(potential.sum() for potential in model.potentials)
    rounds, logs = [], np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        rounds.append(forward(_OVERSAMPLING * wanted))
        logs = np.append(logs, _at_draws(model, [total], rounds[-1])[0])
        logs[np.isnan(logs)] = -np.inf
        ess = effective_draws(normalised(logs)) if np.isfinite(logs.max()) else 0.0
        if ess >= _ENOUGH_SHARE * wanted:
            break
    if not ess:
        raise DataError("This model's potentials rule out every draw from its prior.")
    if ess < _LEAST_SHARE * wanted:
        problem = (
            "The draws from this model's prior cannot be trusted. They are weighted by its "
            f"potentials ({listing([one.name for one in model.potentials])}), and the effective "
            f"sample size of the weights is {ess:.0f} in {len(logs):,}."
        )
        if strict:
            raise DataError(f"{problem} Write those terms as distributions, such as pm.AR.")
        warn_of(problem)
    chosen = resampled(normalised(logs), count, rng)
    return [np.concatenate(values)[chosen] for values in zip(*rounds, strict=True)]


def _at_draws(model: pm.Model, outputs: list[Array], free: list[np.ndarray]) -> list[np.ndarray]:
    """The outputs along a first axis of draws of the free variables."""
    given = {rv: pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in model.free_RVs}
    with np.errstate(all="ignore"):
        found = _interpreted(model, list(given.values()), vectorize_graph(outputs, given))(*free)
    # An output that depends on no free variable has no axis of draws yet.
    return [
        values if values.ndim > output.ndim else np.repeat(values[None], len(free[0]), axis=0)
        for output, values in zip(outputs, found, strict=True)
    ]


def _interpreted(
    model: pm.Model, inputs: list[Array], outputs: list[Array], seed: int = 0
) -> Callable[..., list[np.ndarray]]:
    """For a function that runs too briefly for compiling to pay."""
    with warnings.catch_warnings(action="ignore", category=UserWarning), model:
        return compile_function(
            inputs, outputs, random_seed=seed, mode="FAST_COMPILE", on_unused_input="ignore"
        )
