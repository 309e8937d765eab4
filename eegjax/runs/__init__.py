"""This package leads from a config to a `Run`. Start with `fit.py`."""
