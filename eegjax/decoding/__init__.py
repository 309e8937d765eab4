"""Trained members at work: prediction, adaptation, streaming and export."""
