"""Optimising, the search for modes, NUTS, LOO and diagnostics, for any log density."""
