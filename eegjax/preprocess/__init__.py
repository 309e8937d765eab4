"""This package holds the preprocessing steps, which work on arrays and know nothing about files."""
