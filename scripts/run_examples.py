"""Runs the `python` blocks of the README and the manual, each page's in order.

Blocks fenced as `py` are sketches or slow, and are not run. Pages read real data from `hmd/`.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(page: Path) -> str:
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
    data = os.environ.get("BAYESMORT_DATA")
    if not code:
        return "no examples"
    if '"hmd' in code and not data:
        return "skipped, as it needs BAYESMORT_DATA"
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if data:
            Path("hmd").symlink_to(Path(ROOT, data, "hmd"))
        with contextlib.redirect_stdout(io.StringIO()):
            exec(compile(code, str(page), "exec"), {"__name__": "example"})
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    return f"{time.perf_counter() - began:.0f} s"


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    pages = [Path(name).absolute() for name in sys.argv[1:]]
    for page in pages or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
        print(f"{page.relative_to(ROOT)}: {run(page)}", flush=True)
