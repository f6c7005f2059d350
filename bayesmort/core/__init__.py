"""Priors, parameters, the age grid and the likelihoods: what every model is made of."""
