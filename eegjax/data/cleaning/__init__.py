"""These modules clean trials: they find and repair bad channels, and remove what the eyes add to the EEG."""
