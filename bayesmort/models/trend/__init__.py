"""A law whose parameters follow a trend over the years."""
