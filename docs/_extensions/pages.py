"""Reads a page of plain Markdown as a notebook, so that the page also reads well as a file.

Blocks fenced as `python` or `bash` are run, and those fenced as `py` or `sh` are only shown. What a
`python figure` block draws is moved to the page's `<!-- figure: caption -->`.
"""

import re

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

_BLOCK = re.compile(r"^```(python|python figure|bash)\n(.*?)\n```$", re.M | re.S)
_FIGURE = re.compile(r"<!-- figure: (.*?) -->", re.S)
_KEEP_FIGURE = "from myst_nb import glue; glue('figure', plt.gcf(), display=False); plt.close()"
# The output is printed whole, because `%%bash` would break its lines.
_RUN_BASH = "import subprocess; print(subprocess.check_output(['bash', '-ec', {!r}], text=True))"
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def as_notebook(text: str) -> NotebookNode:
    first, *rest = _BLOCK.split(_FIGURE.sub(_figure_directive, text))
    cells = [new_markdown_cell(first)]
    for kind, code, prose in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        cells += [*_cells(kind, code), new_markdown_cell(prose)]
    options = {} if rest else {"execution_mode": "off"}
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL, "mystnb": options})


def _figure_directive(comment: re.Match[str]) -> str:
    caption = " ".join(comment[1].split())
    return f'```{{glue:figure}} figure\n:alt: "{caption}"\n\n{caption}\n```'


def _cells(kind: str, code: str) -> list[NotebookNode]:
    if kind == "python":
        return [new_code_cell(code)]
    run = _RUN_BASH.format(code) if kind == "bash" else code.replace("plt.show()", _KEEP_FIGURE)
    shown = new_markdown_cell(f"```{kind.split()[0]}\n{code}\n```")
    return [shown, new_code_cell(run, metadata={"tags": ["remove-input"]})]
