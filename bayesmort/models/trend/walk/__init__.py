"""The accelerator of the random walk."""
