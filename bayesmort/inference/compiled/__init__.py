"""Formulas and densities as machine code, and its cache on disk."""
