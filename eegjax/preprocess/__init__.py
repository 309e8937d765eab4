"""The steps from a recording to windows. Training, prediction and the export share them."""
