"""What to tell a reader when much of a life table lies beyond the ages in the data."""

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.rates.support import WIDE, data_end, unseen_share
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import runs
from bayesmort.demography.life_table import RADIX
from bayesmort.fits.curve_tables import OPEN_AGE, life_table
from bayesmort.inference.settings import POSTERIOR_METHODS
from bayesmort.models.law.formula import Formula, likelihood_of, observe_schedule
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.summaries import SAMPLE_DIMS, per_chain

# Data that stop by this age say little of old age, however tightly they fix a law's parameters.
_BEFORE_OLD_AGE = 65
_DRAWS = 400
# Some ten times the share in any life table so far.
_TOO_MANY_AT_110 = 0.01


def prior_share(law: Formula, schedule: Schedule, posterior: xr.Dataset) -> float:
    """The prior's part in the posterior variance of life expectancy at the end of the data.

    The data's part is the variance that the posterior mean would have over repeated samples, which
    follows from the covariance of the draws with each expected count (Efron, 2015). For a normal
    mean, the result is the weight of the prior in the posterior mean.
    """
    observations, likelihood = observe_schedule(law, schedule.trimmed()), likelihood_of(law)
    draws = {name: posterior[name].values.ravel() for name in law.priors}
    p = {name: values[:: max(len(values) // _DRAWS, 1)] for name, values in draws.items()}
    beyond = observations.start >= data_end(schedule)
    with np.errstate(all="ignore"):
        deaths, person_years = law._steps(observations.grid, p, numpy_namespace)
        years_left = person_years[:, beyond].sum(axis=1) / deaths[:, beyond].sum(axis=1)
        mean, variance = likelihood.moments(
            likelihood.expect(deaths, person_years, observations, numpy_namespace)
        )
        inflation = 1 + np.mean(p.get("overdispersion", 0.0))
        covariance = (years_left - years_left.mean()) @ (mean - mean.mean(axis=0)) / len(mean)
        from_data = (covariance**2 / (inflation * variance.mean(axis=0))).sum()
        return float(np.clip(1 - from_data / years_left.var(), 0, 1))


def extrapolation_notes(
    law: Formula, data: MortalityData, posterior: xr.Dataset, method: str
) -> list[str]:
    """The sentences for a law fitted to each year on its own; none if little is unseen."""
    wide = {one: share for one in data.schedules() if (share := unseen_share(one)) > WIDE}
    if not wide or method == "prior":
        return []
    time, first_age = data.time_name, min(int(one.trimmed().age[0]) for one in wide)

    def where(schedules: list[Schedule]) -> str:
        years = [one.year for one in schedules if one.year is not None]
        return f" ({time} {runs(years)})" if len(data.years) > 1 else ""

    ends = sorted({data_end(one) for one in wide})
    end = str(ends[0]) if len(ends) == 1 else f"{ends[0]}-{ends[-1]}"
    most = max(wide.values())
    size = f"{'up to ' * (len(wide) > 1)}{most:.0%}" if most < 1 else "an unknown share"
    notes = [
        f"From age {end}{where(list(wide))} the life table is extrapolated by the law: "
        f"{size} of its deaths. The intervals assume that the law holds there, and are usually "
        "too narrow. bm.Flexible(law) (--flexible) is made for such data."
    ]
    if method not in POSTERIOR_METHODS:
        notes.append(
            "No prior restrains this extrapolation, and it can be wrong by far more than its "
            "intervals. The method 'nuts' is safer."
        )
    elif led := [one for one in wide if _led_by_prior(law, one, _of_year(posterior, time, one))]:
        notes.append(
            f"That part of the table{where(led)} comes mostly from the prior and the law's shape, "
            "not from the data. Borrow from complete years or cohorts with bm.priors_from or "
            "bm.TimeSmoothed."
        )
    if method in POSTERIOR_METHODS and not law.overdispersion:
        notes.append(
            "Without overdispersion, a misfit at young ages can steer the extrapolation far "
            "outside its intervals. Set overdispersion=True (--overdispersion)."
        )
    if (
        method in POSTERIOR_METHODS
        and (reach := _share_past_110(law, posterior, first_age)) > _TOO_MANY_AT_110
    ):
        notes.append(
            f"Do not use this extrapolation: it lets {reach:.0%} live to 110. Borrow priors from a "
            "complete year or cohort, or fit the adult ages alone."
        )
    if law.likelihood == "poisson" and any(np.isinf(one.trimmed().width[-1]) for one in wide):
        notes.append(
            "The open class's death rate is read as a life table's. Where its members are younger "
            "than a life table's, as they usually are, life expectancy comes out too high. "
            "The multinomial likelihood does not use that rate."
        )
    return notes


def _led_by_prior(law: Formula, schedule: Schedule, posterior: xr.Dataset) -> bool:
    return data_end(schedule) <= _BEFORE_OLD_AGE or prior_share(law, schedule, posterior) > 0.5


def _of_year(posterior: xr.Dataset, time: str, schedule: Schedule) -> xr.Dataset:
    return posterior.sel({time: schedule.year}) if time in posterior.dims else posterior


def _share_past_110(law: Formula, posterior: xr.Dataset, first_age: int) -> float:
    """The median share that lives to 110, in the year in which it is largest."""
    draws = posterior[list(law._curve_parameters())]
    draws = per_chain(draws, 15)
    alive = life_table(law, draws, np.array([first_age, OPEN_AGE]))["lx"].sel(age=OPEN_AGE)
    return float(alive.median(SAMPLE_DIMS).max()) / RADIX
