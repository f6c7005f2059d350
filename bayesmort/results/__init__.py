"""The public names of the classes that models and `compare` return. It holds no code."""
