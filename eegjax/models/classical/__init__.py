"""These models have no trainable parameters, and are fitted in one step."""
