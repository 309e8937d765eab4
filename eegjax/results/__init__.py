"""This package computes scores and paired statistics. It deals in numbers only."""
