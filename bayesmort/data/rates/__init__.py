"""Draws of death rates, and every result that is read from them."""
