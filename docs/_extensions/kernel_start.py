"""Runs in each page's kernel before the page's code."""

import gc

# Imports and compilers make so many small objects that collecting every 700 is slow.
gc.set_threshold(100_000)
