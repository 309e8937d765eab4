"""Each module runs one command, and is imported only when that command is given."""
