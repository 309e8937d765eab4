"""The methods text. Each paragraph is a table of sentences with one blank, and of what fills it for a run."""
