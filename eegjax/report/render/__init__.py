"""These modules show a report on the console, in a notebook and as a page."""
