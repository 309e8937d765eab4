"""These modules write the sentences and tables, each for one topic."""
