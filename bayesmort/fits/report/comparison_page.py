"""The report on a comparison."""

from collections.abc import Mapping

import pandas as pd

from bayesmort.data.cautions import CAUTION
from bayesmort.data.cells import is_credit
from bayesmort.data.groups import describe_data
from bayesmort.fits.comparison import Comparison
from bayesmort.fits.fit import Fit
from bayesmort.fits.report import html
from bayesmort.fits.report.fit_page import data_section, page_title

_SHOWN = [
    "elpd",
    "elpd_diff",
    "dse",
    "weight",
    "refits",
    "unrepaired",
    "aic",
    "aic_diff",
    "error_sum",
    "ok",
    "adequate",
]
_LEGEND = (
    "The elpd is the log probability of the data, each part predicted from the rest: higher is "
    "better. The weight is the model's part in the best blend. For point estimates, a lower AIC is "
    "better. The error sum adds up the distances between the observed and the fitted life-table "
    "deaths. The checks are those on the sampling and on LOO."
)


def shown_columns(table: Comparison) -> pd.DataFrame:
    expectancies = [name for name in table if name.endswith(("_observed", "_fitted", CAUTION))]
    shown = [name for name in _SHOWN if name in table] + expectancies
    return pd.DataFrame(table)[shown].rename_axis("model")


def findings(table: Comparison) -> list[str]:
    sentences = []
    if "elpd" in table:
        best, *others = table.index[table["elpd"].notna()]
        sentences.append(f"{best} predicts left-out data best.")
        for name in others:
            row = table.loc[name]
            clear = abs(row["elpd_diff"]) > max(2 * row["dse"], 4)
            sentences.append(
                f"{name} is {abs(row['elpd_diff']):,.1f} behind (standard error {row['dse']:,.1f})"
                + (f", mostly at {row['deciding']}." if clear else ", which is too close to call.")
            )
    if "aic" in table:
        sentences.append(f"{table['aic'].idxmin()} has the lowest AIC.")
    return sentences


def verdicts(table: Comparison, fits: Mapping[str, Fit]) -> list[str]:
    """On the sampling and LOO, and on adequacy."""
    sampled = [str(name) for name in table.index if not fits[name].diagnostics.ok]
    scored = [str(name) for name in table.index[~table["ok"]] if name not in sampled]
    problems = [f"Doubt the rank of {', '.join(sampled)}, whose checks failed."] * bool(sampled)
    if scored:
        problems.append(
            f"Doubt the rank of {', '.join(scored)}: the sampling passed its checks, but LOO is "
            "unreliable where Pareto k is high."
        )
    adequacy = "All the models follow the data."
    if poor := [str(name) for name in table.index[~table["adequate"]]]:
        adequacy = (
            f"These models do not follow the data, so their intervals are too narrow: "
            f"{', '.join(poor)}. A rank does not change that. Compare them with their flexible "
            "forms, such as flexible-mixture."
        )
    return [f"Sampling: {' '.join(problems) or 'All checks passed.'}", f"Adequacy: {adequacy}"]


def comparison_page(table: Comparison, fits: Mapping[str, Fit]) -> str:
    first, ok = next(iter(fits.values())), bool((table["ok"] & table["adequate"]).all())
    figures = []
    if "elpd" in table and table["elpd"].count() > 1:
        caption = "Where each model loses to the best: a steep fall is a part that it fits worse."
        figures.append(html.figure(lambda f: table.plot_pointwise(ax=f.subplots()), caption))
    score = (
        "leave-one-out cross-validation, by Pareto-smoothed importance sampling where its "
        "diagnostic k allowed and otherwise by the refits counted in the table"
        if "elpd" in table
        else "AIC"
    )
    methods = (
        f"We compared {len(fits)} models of deaths by age ({describe_data(first.data)}) by "
        f"{score}, using bayesmort {first.versions['bayesmort']}"
        + (f" and ArviZ {first.versions['arviz']}." if "elpd" in table else ".")
    )
    sections = {
        "Findings": [html.bullets(findings(table))],
        "Figures": figures,
        "Scores": [html.table(shown_columns(table)), html.paragraph(_LEGEND)],
        "Diagnostics": [html.bullets(f"{name}: {fit.diagnostics}" for name, fit in fits.items())],
        "Adequacy": [
            html.paragraph(f"{name}: {fit.adequacy._verdict()}")
            + html.bullets(fit.adequacy._details())
            for name, fit in fits.items()
        ],
        "Data": data_section(first),
        "Models and priors": [html.bullets(f"{name}: {fit.model!r}" for name, fit in fits.items())],
        "Installed versions": [
            html.paragraph(", ".join(f"{n} {v}" for n, v in first.versions.items()))
        ],
        "Methods paragraph": [
            html.paragraph(" ".join([methods, *filter(is_credit, first.data.notes)]))
        ],
    }
    return html.page(
        page_title(first.data, "models compared"),
        html.verdict(ok, *verdicts(table, fits)),
        sections,
    )
