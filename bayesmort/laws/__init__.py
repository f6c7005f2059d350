"""Mortality laws, one file each."""
