"""The report on one fit."""

from collections.abc import Mapping
from dataclasses import fields

import pandas as pd

from bayesmort.models.base import Model
from bayesmort.priors import Prior
from bayesmort.report import html
from bayesmort.report.sentences import findings, methods_paragraph
from bayesmort.results.fit import Fit, describe_data

_MODES_SHOWN, _DEEPEST_SHOWN = 5, -100


def fit_page(fit: Fit) -> str:
    checks = fit.diagnostics
    verdict = (
        "This fit passed all its checks."
        if checks.ok
        else "This fit failed its checks. Read the diagnostics before you use its numbers."
    )
    sections = {
        "Findings": [html.bullets(findings(fit)), html.bullets(fit.notes)],
        "Figures": [html.figure(draw, caption) for caption, draw in fit._figures().items()],
        "Estimates": [html.table(table) for table in fit._shown_tables()],
        "Diagnostics": [
            html.paragraph(str(checks).splitlines()[0]),
            html.bullets(checks.problems),
            *_modes(fit),
        ],
        "Data": data_section(fit),
        "Model and priors": [html.paragraph(repr(fit.model)), *_priors(fit.model)],
        "Versions": [html.paragraph(", ".join(f"{n} {v}" for n, v in fit.versions.items()))],
        "Methods paragraph": [html.paragraph(methods_paragraph(fit))],
    }
    title = f"{describe_data(fit.data)}: {getattr(fit.model, 'law', fit.model).name}"
    return html.page(title, html.verdict(checks.ok, verdict), sections)


def data_section(fit: Fit) -> list[str]:
    described = repr(fit.data).removeprefix("<MortalityData: ").removesuffix(">")
    deaths = fit.data.to_frame()["deaths"].sum()
    return [html.paragraph(f"{described}; {deaths:,.0f} deaths."), html.bullets(fit.data.notes)]


def _modes(fit: Fit) -> list[str]:
    modes = [mode for mode in fit.diagnostics.modes if mode.log_density > _DEEPEST_SHOWN]
    if len(modes) < 2 or modes[0].year is not None:
        return []
    columns = {
        f"mode {number}": {"share": f"{mode.share:.1%}", "log density": mode.log_density}
        | mode.parameters
        for number, mode in enumerate(modes[:_MODES_SHOWN], start=1)
    }
    opening = "The main modes, with their share of the posterior and their relative height:"
    return [html.paragraph(opening), html.table(pd.DataFrame(columns).rename_axis(" "))]


def _priors(model: Model) -> list[str]:
    """The priors of a model and of any law inside it."""
    parts = []
    for value in (getattr(model, field.name) for field in fields(model)):
        if isinstance(value, Model):
            parts += _priors(value)
        elif (
            isinstance(value, Mapping)
            and value
            and all(isinstance(v, Prior) for v in value.values())
        ):
            meanings = model._parameters() if hasattr(model, "_parameters") else {}
            rows = [
                {
                    "parameter": name,
                    "meaning": meanings[name].meaning if name in meanings else "",
                    "prior": repr(prior),
                }
                for name, prior in value.items()
            ]
            parts.append(html.table(pd.DataFrame(rows), text=True))
    return parts
