"""The shared step: from any reader's table to valid, contiguous age classes of deaths."""
