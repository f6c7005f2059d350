"""Fits, their file format, and what is computed from them."""
