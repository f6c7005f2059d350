"""Estimators: compiling, mode search, NUTS, maximum likelihood, EM and diagnostics."""
