"""This package turns results into what people read.

It computes no score, and imports no JAX. Start with `sections.py`.
"""
