"""The best design within bounds and limits."""
