"""From recordings to preprocessed trials and their splits. Nothing here imports JAX."""
