"""Runs a script of the gallery as it is, and writes the checks of its draws to a JSON file.

python benchmarks/baseline.py SCRIPT FILE
"""

import json
import runpy
import sys
from pathlib import Path
from typing import Any

import pymc as pm

from bayesmort.inference.diagnostics import check_draws, to_plain

if __name__ == "__main__":
    script, target, sample = sys.argv.pop(1), Path(sys.argv.pop(1)), pm.sample

    def checked_sample(**options: Any) -> Any:
        trace = sample(**options)
        divergences = int(trace["sample_stats"]["diverging"].sum())
        checks = check_draws(trace["posterior"].data_vars, divergences)
        target.write_text(json.dumps(to_plain(checks)))
        return trace

    pm.sample = checked_sample
    runpy.run_path(script, run_name="__main__")
