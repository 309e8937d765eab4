"""Trained members at work: prediction, adaptation and export."""
