"""These modules draw the figures, with Matplotlib."""
