"""One engine for all models whose log rates follow from normal coefficients."""
