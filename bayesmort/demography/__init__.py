"""Life tables, measures and decompositions on plain arrays."""
