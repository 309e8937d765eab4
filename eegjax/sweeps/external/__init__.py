"""These modules read tables of scores from elsewhere, and check that they fit a comparison."""
