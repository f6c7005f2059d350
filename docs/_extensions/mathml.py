"""Typesets mathematics as MathML, which a browser shows without a script or a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _as_mathml(latex: str, display: str) -> str:
    """The converter takes "distributed as" for a letter, and sets no space after a logarithm."""
    spaced = re.sub(r"\\(log|ln) ", r"\\\1\\, ", latex)
    return convert(spaced, display=display).replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_as_mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="math">{_as_mathml(node.astext(), "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
