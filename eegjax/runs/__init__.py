"""A run from config to folder and back, and sweeps of runs."""
