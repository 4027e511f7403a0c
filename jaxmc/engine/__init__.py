"""Blocks, devices, compiled kernels and the cluster. Nothing here knows any physics."""
