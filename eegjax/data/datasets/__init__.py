"""Which recordings a data set has: a folder of files, a public set, or a simulation."""
