"""These modules find the events in a recording, and decide which of them are cues and classes."""
