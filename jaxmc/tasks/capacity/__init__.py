"""A link's capacity, and its metrics at the best β."""
