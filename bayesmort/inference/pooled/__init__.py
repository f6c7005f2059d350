"""The posterior of partially pooled groups."""
