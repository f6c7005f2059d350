"""Figures. Each takes and returns Matplotlib axes and leaves global settings alone."""
