"""This package reads and writes the folders of runs and sweeps, and does nothing else."""
