"""The time that a fit may take. Time may stop a fit, but nothing else may depend on it."""

import math
from dataclasses import replace

from bayesmort.errors import OutOfTime
from bayesmort.inference.settings import Job
from bayesmort.util import clock

# In seconds, for up to 4,000 draws in all. A usual fit takes a few, or tens through PyMC.
_OWN_CODE, _THROUGH_PYMC, _USUAL_DRAWS = 60.0, 600.0, 4000


def for_one_schedule(job: Job, *, through_pymc: bool) -> Job:
    """With the usual budget, unless the user gave one."""
    settings = job.settings
    size = max(settings.chains * settings.draws / _USUAL_DRAWS, 1)
    budget = settings.budget or size * (_THROUGH_PYMC if through_pymc else _OWN_CODE)
    return replace(job, settings=replace(settings, budget=budget))


def started(job: Job) -> Job:
    """A user's budget starts with the fit, and the usual one with each schedule's sampling.

    Every long loop reports its progress, so that is where unfinished work is stopped.
    """
    if job.settings.budget is None or math.isfinite(job.deadline):
        return job
    deadline = clock.now() + job.settings.budget

    def report(stage: str, done: float) -> None:
        job.report(stage, done)
        if done < 1 and clock.now() > deadline:
            raise OutOfTime(why_stopped(job))

    return replace(job, report=report, deadline=deadline)


def check_time(deadline: float) -> None:
    """For a chain in another process, which reports nothing."""
    if clock.now() > deadline:
        raise OutOfTime


def why_stopped(job: Job) -> str:
    return (
        f"The fit was stopped at its budget of {job.settings.budget:g} seconds. To wait longer, as "
        "on a busy computer, give budget= (--budget). Chains are also slow when the model is far "
        "from the data, so check their units and plot them, or try overdispersion or bm.Flexible."
    )
