"""A link's metrics at its own β."""
