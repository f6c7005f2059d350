"""Runs every case study, which rewrites the figures and tables of its page."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = sorted(Path(__file__).parent.glob("*.py"))
    studies = [script for script in scripts if script.stem not in ("common", "run_all")]
    sys.exit(max(subprocess.run([sys.executable, study]).returncode for study in studies))
