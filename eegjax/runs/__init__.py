"""From a config to a `Run`, and from a sweep to a `Comparison`. `fit.py` is the place to start reading."""
