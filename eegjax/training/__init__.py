"""This package holds the engine that trains every model under every protocol. It knows no model and no data set."""
