"""Helpers that know nothing of mortality."""
