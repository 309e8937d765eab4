"""Scores and paired statistics: numbers only."""
