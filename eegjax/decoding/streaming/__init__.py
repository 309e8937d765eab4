"""These modules run a decoder on a signal that arrives in chunks."""
