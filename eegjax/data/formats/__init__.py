"""These modules read one file format each, and return recordings. `readers.py` says which reads which ending."""
