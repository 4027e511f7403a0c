"""The channel's own response to one molecule, in time."""
