"""A law fitted to several groups, which borrow from each other."""
