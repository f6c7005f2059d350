"""Samples a random walk's posterior, with as much care as a trial run shows it to need."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics, Mode, check_draws, r_hat_and_ess
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.trend.chain import Chart
from bayesmort.inference.trend.jumps import Jump, State, jumps_between
from bayesmort.inference.trend.laplace import Summit, whitened
from bayesmort.inference.trend.sampler import Care, Sampler, WalkDraws
from bayesmort.inference.trend.search import add_summit
from bayesmort.models.trend_scales import parameters_at

# In a standard normal, a trajectory turns round after a length of about 3.
_PLAIN = Care(30, length=2.5)
_CAREFUL = Care(30, length=5.0, patient=True)
_UTMOST = Care(60, length=7.0, patient=True, target_accept=0.95)
_TRIAL_DRAWS = 100
# A trial with fewer effective draws than this share of its draws calls for more care.
_EASY_SHARE = 0.3
# With fewer than this even after care, more of it would only make the user wait for a failure.
_HOPELESS_SHARE = 0.02
# Fewer draws than this are a quick look, which gets no more than plain care.
_FULL_RUN = 1000
# Chains that sit in different modes are not brought together by running on.
_MOST_RUNS, _HOPELESS_R_HAT = 5, 1.1
# A jump that is accepted less often than this is not worth its gradients.
_LEAST_CHANCE = 0.003
# Chains start afresh from a mode that is higher by this much.
_MOVED_BY = 5.0
_MISSED_SHARE, _LISTED_WITHIN = 0.05, 50.0


def sample_walk(
    summits: list[Summit], settings: Settings, rng: np.random.Generator, report: Report = silent
) -> tuple[WalkDraws, Diagnostics]:
    def run(stage: str, sampler: Sampler, starts: list[State], count: int) -> WalkDraws:
        return sampler.run(starts, count, rng, settings.cores, partial(report, stage))

    def around(chart: Chart) -> list[State]:
        return [
            chart.unfold(0.5 * rng.normal(size=chart.density.size)) for _ in range(settings.chains)
        ]

    full, count = settings.chains * settings.draws >= _FULL_RUN, min(_TRIAL_DRAWS, settings.draws)
    home, jumps, care = whitened(summits[0].chart), jumps_between(summits), _PLAIN
    draws = run("Trial run", Sampler.at(home, care, jumps), around(home), count)
    for exploring in (_PLAIN, _CAREFUL) if full else ():
        if _effective_share(draws) > _EASY_SHARE:
            break
        best = summits[0]
        for path in _stragglers(draws):
            summits = add_summit(draws.walk, summits, path)
        home, jumps, care = whitened(summits[0].chart), jumps_between(summits), exploring
        if summits[0].height > best.height + _MOVED_BY:
            draws = run("Exploring", Sampler.at(home, care, jumps), around(home), count)
        else:
            draws = run("Exploring", Sampler.learned(draws, home, care, jumps), draws.last(), count)
    if _effective_share(draws) < _HOPELESS_SHARE:
        care = _PLAIN
    jumps = _useful(jumps, draws)
    runs: list[WalkDraws] = []
    for attempt in range(_MOST_RUNS if full else 1):
        sampler = Sampler.learned(draws, home, replace(care, follow_up=full), jumps)
        starts = (runs[-1] if runs else draws).last()
        runs.append(run("Sampling" + " further" * bool(attempt), sampler, starts, settings.draws))
        report("Checking the draws", 1.0)
        draws = _pooled(runs)
        checks = check_draws(draws.variables(), int(draws.statistics["diverging"].sum()))
        if checks.ok or checks.r_hat > _HOPELESS_R_HAT or (checks.divergences and care is _UTMOST):
            break
        if checks.divergences:  # Those draws cannot be trusted, however many are added to them.
            runs, care = [], _UTMOST
        elif care is _PLAIN and checks.ess < _EASY_SHARE * settings.chains * settings.draws:
            care = _CAREFUL
    return draws, _with_modes(checks, summits, draws)


def _stragglers(draws: WalkDraws) -> list[np.ndarray]:
    """Paths from which a climb may reach a mode that the search has missed.

    They are where the chains ended, and the two tails of the value that mixes worst.
    """
    values = draws.paths.reshape(*draws.paths.shape[:2], -1)
    blocks = values[:, : values.shape[1] // 10 * 10].reshape(-1, 10, values.shape[-1]).mean(axis=1)
    slowest = np.argmax(blocks.var(axis=0) / (values.var(axis=(0, 1)) + 1e-300))
    ranked = blocks[np.argsort(blocks[:, slowest])].reshape(-1, *draws.walk.nodes)
    ends = draws.paths[:, -_TRIAL_DRAWS // 4 :].mean(axis=1)
    return [ranked[0], ranked[-1], *ends]


def _useful(jumps: list[Jump], draws: WalkDraws) -> list[Jump]:
    pairs = zip(jumps, draws.jump_chances, strict=True)
    return [jump for jump, chance in pairs if chance > _LEAST_CHANCE]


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
    return replace(runs[-1], paths=paths, settings=settings, statistics=statistics)


def _effective_share(trial: WalkDraws) -> float:
    """Neighbouring years mix alike, so a dozen of them tell."""
    (chains, draws, count), size = trial.paths.shape[:3], trial.paths.shape[-1]
    years = np.unique(np.linspace(0, count - 1, 12).astype(int))
    watched = [
        trial.paths[:, :, years, 0].reshape(chains, draws, -1),
        trial.settings[..., : 3 * size],
    ]
    ess = r_hat_and_ess(np.concatenate(watched, axis=-1))[1].min()
    return float(ess / (chains * draws))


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
