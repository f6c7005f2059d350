"""A law whose parameters change smoothly over the years."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, cast

from bayesmort.errors import DataError, unknown_choice, warn_of
from bayesmort.inference.settings import Settings, whole_number
from bayesmort.models.base import Model
from bayesmort.models.law import Law
from bayesmort.priors import Prior, Priors

if TYPE_CHECKING:
    import xarray as xr

    from bayesmort.data import MortalityData
    from bayesmort.results.fit import Fit
    from bayesmort.results.trend_fit import TrendFit

TRENDS = ("random-walk", "polynomial")
# All on the scale of the coordinates, where one unit is a large change: ten years of age, or a
# factor of e. Steps and shocks are then 0.002 to 0.2 a year, with probability 95%.
_WALK_PRIORS = {
    "drift": Prior("Normal", mu=0, sigma=0.05),
    "step_size": Prior("LogNormal", mu=-4, sigma=1.2),
}
_SHOCK_PRIORS = {
    "shock_size": Prior("LogNormal", mu=-4.5, sigma=1.2),
    "shock_scale": Prior("LogNormal", mu=0, sigma=1.25),
}
_POLYNOMIAL_PRIORS = {"coefficient": Prior("Normal", mu=0, sigma=1)}
# Zanotto and Azzalini's degrees for the mixture, where they are not 2: 23 coefficients in all.
_DEGREES = {"mixture": {"alpha": 1, "xi_adult": 1, "lambda_adult": 3}}
_USUAL_DEGREE, _HIGHEST_DEGREE = 2, 8


class _Degrees(Mapping[str, int]):
    """A read-only dict that can be hashed and pickled."""

    def __init__(self, degrees: Mapping[str, int]) -> None:
        self._degrees = dict(degrees)

    def __getitem__(self, name: str) -> int:
        return self._degrees[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._degrees)

    def __len__(self) -> int:
        return len(self._degrees)

    def __hash__(self) -> int:
        return hash(frozenset(self._degrees.items()))

    def __repr__(self) -> str:
        return repr(self._degrees)


@dataclass(frozen=True, repr=False)
class TimeSmoothed(Model):
    """Each transformed parameter of the law follows a trend, and all years are fitted at once.

        random walk:  θ(t + h) = θ(t) + h drift + √h step_size ε,   ε ~ Normal(0, 1)
        polynomial:   θ(t) = c0 + c1 t + c2 t² + ...

    Args:
        law: The law, with its likelihood and priors. Its priors count once, shared by the years.
        trend: "random-walk" or "polynomial".
        shocks: Whether a year may depart from the random walk by a heavy-tailed shock that does
            not last, as in a war or a pandemic.
        degrees: The polynomials' degree: one for all, or a dict by parameter. By default 2, and
            for the mixture those of Zanotto and Azzalini.
        overdispersion: Whether counts may vary more than the likelihood allows.
        priors: Other arguments for the trend's priors: "drift", "step_size", "shock_size" and
            "shock_scale", or "coefficient".
    """

    name: ClassVar[str] = "time-smoothed"

    law: Law
    trend: str = "random-walk"
    _: KW_ONLY
    shocks: bool = False
    degrees: int | Mapping[str, int] | None = None
    overdispersion: bool = True
    priors: Mapping[str, Prior] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise DataError(f"TimeSmoothed takes a law, such as bm.Mixture(), not {self.law!r}.")
        if self.trend not in TRENDS:
            raise unknown_choice("trend", self.trend, TRENDS)
        for option in ("shocks", "overdispersion"):
            if getattr(self, option) not in (True, False):
                raise DataError(f"{option} must be True or False, not {getattr(self, option)!r}.")
        if self.law.overdispersion and not self.overdispersion:
            raise DataError("The law has overdispersion=True and the trend False. Drop one.")
        if self.trend == "polynomial" and self.shocks:
            raise DataError("Shocks go with the random walk. Drop them, or choose that trend.")
        if self.trend == "random-walk" and self.degrees is not None:
            raise DataError("degrees go with trend='polynomial'. Drop them, or choose that trend.")
        object.__setattr__(self, "priors", self._checked_priors())
        if self.trend == "polynomial":
            object.__setattr__(self, "degrees", self._checked_degrees())

    def build(self, data: MortalityData) -> Any:
        """The model of these years as an ordinary `pm.Model`, in its plain, centred form."""
        from bayesmort.models.trend_pymc import build_trend

        return build_trend(self._resolved(data), data)

    def fit(
        self,
        data: MortalityData,
        method: str = "nuts",
        *,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        progress: bool = True,
    ) -> TrendFit:
        """Fits all years, or all cohorts, of one population and sex.

        Args:
            data: The deaths. Years may be missing, and each may have its own age groups.
            method: "nuts" for the posterior or, for polynomials, "mle" for maximum likelihood.
            seed: The same seed gives the same fit, on any number of cores.
            draws: Draws kept from each chain.
            chains: The number of chains.
            cores: The most cores to use; by default all.
            progress: Whether to show progress in a terminal or a notebook.
        """
        from bayesmort.models.trend_fitting import fit_trend

        settings = Settings.checked(seed, draws, chains, cores, progress)
        fit = fit_trend(self._resolved(data), data, method, settings)
        if not fit.diagnostics.ok:
            warn_of(str(fit.diagnostics))
        return fit

    def backtest(self, data: MortalityData, last_year: int, **options: Any) -> xr.Dataset:
        """Fits up to `last_year`, and scores its forecast and Lee-Carter's on the years after.

        The result has, over `forecaster` and year, life expectancy with its 95% interval, its
        `error`, whether the interval `covered` the `observed` value, and the mean absolute
        `log_rate_error` over ages. `options` go to `fit`.
        """
        from bayesmort.results.forecast_scores import score, split_at

        self._resolved(data)
        past, later = split_at(data, whole_number("last_year", last_year, 0))
        fit = self.fit(past, **options)
        return score(fit.forecast(later.years[-1] - past.years[-1]), later)

    def __repr__(self) -> str:
        plain = replace(self, degrees=None, priors=None)  # type: ignore[arg-type]
        parts = [repr(self._own_law()), f"trend={self.trend!r}"]
        parts += ["shocks=True"] if self.shocks else []
        parts += [] if self.degrees == plain.degrees else [f"degrees={self.degrees!r}"]
        parts += [] if self.overdispersion else ["overdispersion=False"]
        own = {name: prior for name, prior in self.priors.items() if prior != plain.priors[name]}
        return f"TimeSmoothed({', '.join(parts + ([f'priors={own!r}'] if own else []))})"

    def _own_law(self) -> Law:
        """The law with overdispersion as this model has it."""
        return replace(self.law, overdispersion=True) if self.overdispersion else self.law

    def _resolved(self, data: MortalityData) -> TimeSmoothed:
        law = replace(self._own_law()._resolved(data), overdispersion=self.overdispersion)
        return replace(self, law=law)

    def _fit_class(self) -> type[Fit]:
        from bayesmort.results.trend_fit import reopen

        return cast("type[Fit]", reopen)

    def _checked_priors(self) -> Priors:
        defaults = _POLYNOMIAL_PRIORS if self.trend == "polynomial" else _WALK_PRIORS
        defaults = defaults | (_SHOCK_PRIORS if self.shocks else {})
        priors = Priors(defaults, self.priors)
        for name, prior in priors.items():
            family = defaults[name].distribution
            if prior.distribution != family or set(prior.arguments) != {"mu", "sigma"}:
                raise DataError(f"The prior for {name!r} must be a {family} without bounds.")
            if name == "coefficient" and prior.arguments["mu"]:
                raise DataError("The prior for 'coefficient' must have mu=0.")
        return priors

    def _checked_degrees(self) -> _Degrees:
        curve = self.law._curve_parameters()
        degrees = {n: _DEGREES.get(self.law.name, {}).get(n, _USUAL_DEGREE) for n in curve}
        degrees |= {"overdispersion": 0} if self.overdispersion else {}
        given = {} if self.degrees is None else self.degrees
        for name, degree in (
            given if isinstance(given, Mapping) else dict.fromkeys(curve, given)
        ).items():
            if name not in degrees:
                raise unknown_choice("parameter in degrees", name, degrees)
            degrees[name] = whole_number(f"The degree of {name}", degree, 0)
            if degree > _HIGHEST_DEGREE:
                raise DataError(
                    f"The degree of {name} is {degree}, and the highest is {_HIGHEST_DEGREE}. "
                    "For a trend that turns so often, choose the random walk."
                )
        return _Degrees(degrees)
