"""This package reads recordings and cuts them into trials. It never imports JAX."""
