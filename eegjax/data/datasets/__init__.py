"""These modules list the recordings of a data set: a folder of files, a public set, or a simulation."""
