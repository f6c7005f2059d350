"""Formulas and PyMC models as machine code. All use of other libraries' internals is here."""
