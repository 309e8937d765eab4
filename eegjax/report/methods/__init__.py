"""These modules write the methods text.

Each paragraph is a table of sentences with one blank, and of the function that fills each blank for a run.
"""
