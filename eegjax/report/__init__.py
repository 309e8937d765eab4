"""What people read: text, tables, figures and the page. It computes no score, and imports no JAX."""
