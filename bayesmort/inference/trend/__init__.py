"""The estimators of a law that follows a trend over the years."""
