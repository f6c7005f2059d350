"""LOO for a law on one schedule, exact at the ages where PSIS fails."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.core.observations import Observations
from bayesmort.inference.diagnostics import Mode
from bayesmort.inference.evidence import Evidence, evidence
from bayesmort.inference.loo import psis, repair
from bayesmort.inference.modes import add_modes
from bayesmort.models.law.formula import Formula, likelihood_of
from bayesmort.models.law.target import Target, survey
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.progress import Report

# Leaving an age out seldom lifts a mode by more than this, and fresh starts look out for the rest.
_MODES_FOLLOWED, _FRESH_STARTS = 5, 12


def loo_by_age(
    law: Formula,
    observations: Observations,
    log_likelihood: np.ndarray,
    modes: Sequence[Mode],
    rng: np.random.Generator,
    report: Report,
) -> pd.DataFrame:
    table = psis(log_likelihood, pd.Index(observations.ages, name="age"))
    failed = np.flatnonzero(table["unreliable"]).tolist()
    if not failed:
        return table
    known = {
        n: np.array([mode.parameters[n] for mode in modes[:_MODES_FOLLOWED]]) for n in law.priors
    }

    def evidence_of(part: Observations) -> Evidence:
        target = Target.posterior(law, part)
        starts = np.vstack([target.positions(known), target.starts(_FRESH_STARTS, rng)])
        return evidence(survey(target, add_modes(target.density, [], starts), rng), rng)

    whole = evidence_of(observations)
    constants = likelihood_of(law).log_constant(
        observations.fewest, observations.exposure, numpy_namespace
    )
    for done, index in enumerate(failed):
        report(f"Refitting {law.name} without age {observations.ages[index]}", done / len(failed))
        rest = evidence_of(observations.without(index))
        elpd = whole.log_constant - rest.log_constant + constants[index]
        repair(table, [index], elpd, whole.reliable and rest.reliable)
    return table
