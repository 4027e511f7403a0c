"""A link's error rates, its information rate and its capacity, from what its destination decides."""
