"""The last step of an estimator: the fit's notes, and every group that ArviZ asks for."""

from collections.abc import Sequence
from dataclasses import replace

from bayesmort.data import MortalityData
from bayesmort.data.incomplete import incomplete_years
from bayesmort.data.plausibility import lacks_causes
from bayesmort.data.rates.by_age import not_human_in
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import LACKS_CAUSES, not_human_note
from bayesmort.errors import warn_of_data
from bayesmort.fits.file_format import DEFERRED
from bayesmort.fits.fit import Fit
from bayesmort.fits.trace import Groups, derived_groups, groups_of, observed_data, tree_of


def finished[Kind: Fit](fit: Kind) -> Kind:
    review, cells = fit._review(), fit._cells
    warnings = [*review.warnings]
    rates = vars(fit).get("_rates")
    if review.derives_groups:
        groups = {"observed_data": observed_data(cells)} | review.statistics
        names = ["log_likelihood", "posterior_predictive"]
        if fit._is_posterior:
            if log_prior := fit.model._log_prior(fit._posterior):
                groups["log_prior"] = log_prior
            # A user's model drew its prior when it was sampled, as a saved fit does not hold it.
            is_known = fit.model._is_built_in or not fit.model._is_defined_by_rates
            names += ["prior"] * (is_known and "prior" not in fit.trace)
        fit = with_groups(fit, groups, names)
        warnings += cells.notes()
    doubts = [] if fit.method == "prior" else doubts_of(fit.data)
    checks = fit.diagnostics._with_problems(*review.problems)
    fit = replace(fit, diagnostics=checks, notes=(*doubts, *warnings, *fit.notes, *review.notes))
    if rates is not None:  # The draws are the same, so these need not be made again.
        vars(fit)["_rates"] = rates
    return fit


def with_groups[Kind: Fit](fit: Kind, groups: Groups, derived: Sequence[str]) -> Kind:
    """With these groups added, and the named ones of `derived_groups`."""
    made, large = derived_groups(derived, fit._predictive, fit._entropy())
    trace = tree_of(groups_of(fit.trace) | groups | made)
    if unsaved := [name for name in large if name not in fit._always_saved]:
        trace.attrs[DEFERRED] = " ".join(unsaved)
    return replace(fit, trace=trace)


def doubts_of(data: MortalityData) -> list[str]:
    """They come before all other notes."""
    return years_in_doubt(data) + [LACKS_CAUSES] * any(map(lacks_causes, data.schedules()))


def years_in_doubt(data: MortalityData) -> list[str]:
    """Of the data as they were selected, which the reader has not seen."""
    return incomplete_years(data._keys, data._cells, data.time_name)


def warn_if_not_human(rates: Rates) -> None:
    if odd := not_human_in(rates):
        warn_of_data(not_human_note(odd))
