"""These modules describe a folder for `eegjax inspect`, and propose a config for it."""
