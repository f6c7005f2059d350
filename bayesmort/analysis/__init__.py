"""Analyses that take a fit of any suitable model."""
