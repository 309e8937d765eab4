"""This package trains several runs and compares them. Start with `compare.py`."""
