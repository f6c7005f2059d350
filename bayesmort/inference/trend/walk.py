"""Samples a random walk's posterior, with as much care as a trial run shows it to need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics, Mode, check_draws, r_hat_and_ess
from bayesmort.inference.nuts import run_nuts
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.trend.chain import Chart, Walk
from bayesmort.inference.trend.laplace import Summit, chart_at, sites_around, whitened
from bayesmort.inference.trend.ridges import Ridges
from bayesmort.inference.trend.search import add_summit
from bayesmort.models.trend_scales import parameters_at


@dataclass(frozen=True)
class _Care:
    """NUTS stops when the many easy coordinates turn round; `mindepth` serves the few others."""

    tune: int
    target_accept: float
    mindepth: int = 0
    maxdepth: int = 8


_TRIAL, _TRIAL_DRAWS = _Care(50, 0.8, maxdepth=6), 100
_PLAIN = _Care(100, 0.85)
_EXPLORING, _EXPLORING_DRAWS = _Care(50, 0.9, mindepth=5, maxdepth=6), 150
_CAREFUL = _Care(100, 0.93, mindepth=5, maxdepth=6)
_UTMOST = _Care(100, 0.98, mindepth=6, maxdepth=7)
# A trial with fewer effective draws than this share of its draws calls for more care.
_EASY_SHARE = 0.2
# Fewer draws than this are a quick look, which gets no more than plain care.
_FULL_RUN = 1000
# Chains that sit in different modes are not brought together by running on.
_MOST_RUNS, _HOPELESS_R_HAT = 3, 1.1
_DRAWS_LEARNED_FROM, _CURVATURES = 1000, 40
_MISSED_SHARE, _LISTED_WITHIN = 0.05, 50.0


@dataclass(frozen=True)
class WalkDraws:
    """Paths over (chain, draw, year, value and level, parameter), with what goes with them."""

    walk: Walk
    paths: np.ndarray
    settings: np.ndarray
    statistics: dict[str, np.ndarray]

    def variables(self) -> dict[str, np.ndarray]:
        """Everything that is reported, on its own scale."""
        scale = self.walk.years.scale
        drift, log_step, log_shock, log_scale = self.walk.split(self.settings)
        found = parameters_at(scale, self.paths[..., 0, :])
        if self.walk.shocks:
            levels = parameters_at(scale, self.paths[..., 1, :])
            found |= {f"{name}_trend": level for name, level in levels.items()}
            found |= {"shock_size": np.exp(log_shock), "shock_scale": np.exp(log_scale)}
        return found | {"drift": drift, "step_size": np.exp(log_step)}

    def some(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` paths and settings, along one axis."""
        step = max(self.paths.shape[0] * self.paths.shape[1] // count, 1)
        paths, settings = self.paths[:, ::step], self.settings[:, ::step]
        return paths.reshape(-1, *self.walk.nodes), settings.reshape(-1, settings.shape[-1])


@dataclass(frozen=True)
class _Sampler:
    """Coordinates to sample in, and positions in them to start from."""

    chart: Chart
    ridges: Ridges | None
    starts: np.ndarray

    @classmethod
    def at(cls, summit: Summit, rng: np.random.Generator) -> _Sampler:
        chart = whitened(summit.chart)
        return cls(chart, None, 0.5 * rng.normal(size=(64, chart.density.size)))

    @classmethod
    def learned(cls, draws: WalkDraws, straighten: bool) -> _Sampler:
        paths, settings = draws.some(_DRAWS_LEARNED_FROM)
        sites = sites_around(draws.walk, paths, _CURVATURES)
        chart = whitened(chart_at(draws.walk, sites, settings.mean(axis=0)))
        points = chart.fold(paths, settings)
        if not straighten:
            return cls(chart, None, points)
        ridges = Ridges.of(points, np.array([chart.density(point)[1] for point in points]))
        return cls(chart, ridges, ridges.backward(points))


def sample_walk(
    summits: list[Summit], settings: Settings, rng: np.random.Generator, report: Report = silent
) -> tuple[WalkDraws, Diagnostics]:
    def run(sampler: _Sampler, care: _Care, count: int, stage: str) -> WalkDraws:
        return _run(sampler, care, replace(settings, draws=count), rng, report, stage)

    walk, full = summits[0].chart.walk, settings.chains * settings.draws >= _FULL_RUN
    trial = run(
        _Sampler.at(summits[0], rng), _TRIAL, min(_TRIAL_DRAWS, settings.draws), "Trial run"
    )
    care = _PLAIN
    if full and not _easy(trial):
        best = summits[0]
        for path in trial.paths[:, -_TRIAL_DRAWS // 4 :].mean(axis=1):
            summits = add_summit(walk, summits, path)
        moved = summits[0].height > best.height + 1
        sampler = _Sampler.at(summits[0], rng) if moved else _Sampler.learned(trial, True)
        trial = run(sampler, _EXPLORING, _EXPLORING_DRAWS, "Exploring")
        care = _CAREFUL
    draws, runs = trial, []
    for attempt in range(_MOST_RUNS if full else 1):
        stage = "Sampling further" if attempt else "Sampling"
        runs.append(run(_Sampler.learned(draws, care is not _PLAIN), care, settings.draws, stage))
        report("Checking the draws", 1.0)
        draws = _pooled(runs)
        checks = check_draws(draws.variables(), int(draws.statistics["diverging"].sum()))
        if checks.ok or checks.r_hat > _HOPELESS_R_HAT or (checks.divergences and care is _UTMOST):
            break
        if checks.divergences:  # Those draws cannot be trusted, however many are added to them.
            runs, care = [], _CAREFUL if care is _PLAIN else _UTMOST
        elif checks.ess < _EASY_SHARE * settings.chains * settings.draws and care is _PLAIN:
            care = _CAREFUL
    return draws, _with_modes(checks, summits, draws)


def _run(
    sampler: _Sampler,
    care: _Care,
    settings: Settings,
    rng: np.random.Generator,
    report: Report,
    stage: str,
) -> WalkDraws:
    chart, ridges = sampler.chart, sampler.ridges
    chains = run_nuts(
        ridges.density(chart.density) if ridges else chart.density,
        lambda rng: sampler.starts[rng.integers(len(sampler.starts))],
        seed=int(rng.integers(2**62)),
        chains=settings.chains,
        tune=care.tune,
        draws=settings.draws,
        cores=settings.cores,
        on_progress=None if report is silent else lambda done: report(stage, done),
        target_accept=care.target_accept,
        mindepth=care.mindepth,
        maxdepth=care.maxdepth,
    )
    paths, values = chart.unfold(ridges.forward(chains.positions) if ridges else chains.positions)
    return WalkDraws(chart.walk, paths, values, chains.statistics)


def _pooled(runs: list[WalkDraws]) -> WalkDraws:
    """The runs end to end, thinned to the length of one."""

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.ascontiguousarray(np.concatenate(parts, axis=1)[:, :: len(runs)])

    if len(runs) == 1:
        return runs[0]
    statistics = {name: joined([r.statistics[name] for r in runs]) for name in runs[0].statistics}
    # Only the last run can have diverged, and none of its divergences is thinned out.
    statistics["diverging"] = runs[-1].statistics["diverging"]
    paths, settings = joined([r.paths for r in runs]), joined([r.settings for r in runs])
    return WalkDraws(runs[0].walk, paths, settings, statistics)


def _easy(trial: WalkDraws) -> bool:
    """Neighbouring years mix alike, so a dozen of them tell."""
    (chains, draws, count), size = trial.paths.shape[:3], trial.paths.shape[-1]
    years = np.unique(np.linspace(0, count - 1, 12).astype(int))
    watched = [
        trial.paths[:, :, years, 0].reshape(chains, draws, -1),
        trial.settings[..., : 3 * size],
    ]
    ess = r_hat_and_ess(np.concatenate(watched, axis=-1))[1].min()
    return bool(ess > _EASY_SHARE * chains * draws) and not trial.statistics["diverging"].any()


def _with_modes(checks: Diagnostics, summits: list[Summit], draws: WalkDraws) -> Diagnostics:
    """Lists the modes by their parameters' averages, and objects if the draws miss a large one."""
    summits = [summit for summit in summits if summit.height > summits[0].height - _LISTED_WITHIN]
    heights = np.array([summit.height - summits[0].height for summit in summits])
    shares = np.exp(heights) / np.exp(heights).sum()
    low, high = draws.paths.min(axis=(0, 1)), draws.paths.max(axis=(0, 1))
    modes, missed = [], 0.0
    for summit, share, height in zip(summits, shares, heights, strict=True):
        values = parameters_at(draws.walk.years.scale, summit.path[:, 0])
        averages = {name: float(value.mean()) for name, value in values.items()}
        modes.append(Mode(float(share), float(height), averages))
        missed += 0.0 if ((low < summit.path) & (summit.path < high)).all() else share
    problems = checks.problems
    if missed > _MISSED_SHARE and len(summits) > 1:
        problems += (
            f"Rival paths hold about {missed:.0%} of the posterior, and the draws do not reach "
            "them; see diagnostics.modes. The life tables are little affected, but the "
            "parameters are. Give the law firmer priors, or choose a simpler one.",
        )
    return replace(checks, modes=tuple(modes), problems=problems)
