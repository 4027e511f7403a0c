"""The `jaxmc` command, and what it prints."""

from .commands import exit_status, main

__all__ = ["exit_status", "main"]
