"""These modules turn recordings into trials: they apply the preprocessing steps and cut the windows."""
