"""These modules place a file's rows in time, and find the samples that were lost or repeated."""
