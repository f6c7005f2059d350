"""The estimators of the Linear Difference model."""
