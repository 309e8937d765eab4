"""This package puts trained members to work: it predicts, adapts, streams and exports."""
