"""This package turns config files, sweep files and flags into checked settings."""
