"""The list of a seam's variants."""

from importlib import import_module
from typing import Any


def by_name(package: str, *classes: str) -> dict[str, Any]:
    """One of each `file.Class` in a package."""
    made = (
        getattr(import_module(f".{file}", package), name)() for file, name in (x.split(".") for x in classes)
    )
    return {variant.name: variant for variant in made}
