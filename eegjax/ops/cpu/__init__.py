"""This package holds the longer `cpu` forms. They avoid XLA's slow CPU convolution, and keep tensors in the cache."""
