"""Folds each section named "Solutions" away, until the reader opens it."""

from docutils import nodes
from sphinx.application import Sphinx

_OPEN = '<details class="solutions"><summary>Show the solutions</summary>'


def _fold(app: Sphinx, page: nodes.document, name: str) -> None:
    for section in page.findall(nodes.section):
        if section[0].astext() == "Solutions":
            section.insert(1, nodes.raw("", _OPEN, format="html"))
            section.append(nodes.raw("", "</details>", format="html"))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", _fold)
    return {"parallel_read_safe": True}
