"""Runs the course's notebooks, and keeps the executed copies in the folder given."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    out, *patterns = sys.argv[1:]
    Path(out).mkdir(parents=True, exist_ok=True)
    for pattern in patterns or ["*"]:
        for path in sorted((Path(__file__).parents[1] / "course").glob(f"{pattern}.ipynb")):
            notebook, began = nbformat.read(path, as_version=4), time.perf_counter()
            NotebookClient(notebook, timeout=900).execute()
            nbformat.write(notebook, Path(out) / path.name)
            print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)
