"""One file per file format: from a path to recordings. `readers.py` says which reads what."""
