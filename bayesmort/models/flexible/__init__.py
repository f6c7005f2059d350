"""A law or a standard schedule, with a departure from it whose size is learned."""
