"""Ishii's Linear Difference model."""
