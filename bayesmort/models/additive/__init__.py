"""Models whose log death rates are a sum of normal terms."""
