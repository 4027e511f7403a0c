"""Whether the package's files are still those that this process imported."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _stamps() -> list[tuple[Path, int, int, int, int]]:
    """A copy can keep a file's time of writing, but not its time of change or its inode."""
    paths = (path for path in _PACKAGE.rglob("*.*") if path.suffix in (".py", ".csv"))  # tables are constants
    found = ((path, path.stat()) for path in sorted(paths))
    return [(path, at.st_size, at.st_mtime_ns, at.st_ctime_ns, at.st_ino) for path, at in found]


_AT_IMPORT = _stamps()


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path, *_ in _AT_IMPORT:
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def source_digest() -> str | None:
    """Of the whole package; None once any of it has changed. Modules load lazily, so ask again after use."""
    try:
        digest = _digest()
        return digest if _AT_IMPORT and _stamps() == _AT_IMPORT else None
    except OSError:
        return None
