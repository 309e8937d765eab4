"""Scores from elsewhere: reading their tables, and checking that they fit a comparison."""
