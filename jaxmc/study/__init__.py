"""From a study, as a file or as keywords, to "the links in rows a to b". Nothing here imports JAX."""
