"""The sentences that go with a law's fit: what a reader of its numbers should know."""

from collections.abc import Sequence

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.laws.mixture import Mixture
from bayesmort.laws.sbn_hn import SbnHn
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.parameters import Coordinates
from bayesmort.results.traces import Groups

_THIN_TAIL_AGE = 100
_NOTABLE_DISPERSION = 2.0
_RIVAL_SHARE = 0.02


def model_notes(law: Law, observations: Sequence[Observations]) -> list[str]:
    notes = []
    first = min(seen.cell_ages[0] for seen in observations)
    if first < law._first_age:
        notes.append(
            f"This law describes adults, and the data start at age {first}. "
            f"Fit it from age {law._first_age} or later."
        )
    last = max(seen.cell_ages[-1] for seen in observations)
    if isinstance(law, Mixture | SbnHn) and last > _THIN_TAIL_AGE:
        notes.append(
            f"The data go past age {_THIN_TAIL_AGE}, where a skew-normal tail is too thin and can "
            f"pull the fit. Consider closing them at {_THIN_TAIL_AGE}+."
        )
    return notes


def dispersion_note(law: Law, dispersion: np.ndarray) -> list[str]:
    low, high = f"{np.min(dispersion):,.1f}", f"{np.max(dispersion):,.1f}"
    note = (
        f"Dispersion {low if low == high else f'{low} to {high}'}: the variance of the deaths "
        "around the fit, as a multiple of what chance alone gives."
    )
    if np.max(dispersion) > _NOTABLE_DISPERSION and not law.overdispersion:
        note += " The intervals leave this misfit out; overdispersion would widen them for it."
    return [note]


def posterior_notes(law: Law, groups: Groups, diagnostics: Diagnostics) -> list[str]:
    notes = []
    rivals = [mode for mode in diagnostics.modes if mode.share >= _RIVAL_SHARE]
    years = [mode.year for mode in rivals]
    if split := sorted({year for year in years if year is not None and years.count(year) > 1}):
        notes.append(f"The posterior has rival modes in {len(split)} of the years.")
    elif years.count(None) > 1:
        shares = ", ".join(f"{mode.share:.0%}" for mode in rivals)
        notes.append(f"The posterior has rival modes, which hold {shares} of the draws.")
    draws = {name: groups["posterior"][name].values for name in law.priors}
    pressed = Coordinates.of(law).near_bounds(draws, within=0.05).mean(axis=(0, 1)) > 0.5
    if names := [n for i, n in enumerate(law.priors) if pressed[..., i].any()]:
        notes.append(
            f"Held at a bound of the prior: {', '.join(names)}. The curve is still the best "
            "within the bounds, but do not read meaning into that value."
        )
    return notes


def estimate_notes(groups: Groups) -> list[str]:
    sentences = {
        "on_bound": "On a bound of the search, and so without a standard error: {}.",
        "unidentified": "Not identified, as the likelihood is nearly flat in them: {}.",
    }
    notes = []
    for flag, sentence in sentences.items():
        flags = groups["estimate"].sel(statistic=flag)
        if names := [str(name) for name, flagged in flags.items() if flagged.any()]:
            notes.append(sentence.format(", ".join(names)))
    return notes
