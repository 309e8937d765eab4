"""This package decides which trials train, validate and test each member. It never imports JAX."""
