"""Scores, paired statistics, tables and the report. Nothing here imports JAX."""
