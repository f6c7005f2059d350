"""PyMC model factories and their likelihoods."""
