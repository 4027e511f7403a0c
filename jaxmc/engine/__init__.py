"""Chunks, devices, the cluster and the result store. Nothing here knows any physics."""
