"""What is at a path. A failing file system must not look like a missing file.

`os.path.exists` and its like answer False on any error, and from Python 3.14 on so do the methods
of `Path`. These functions raise OSError unless the answer is known.
"""

import errno
import os
import stat

PathLike = str | os.PathLike[str]

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)


def is_present(path: PathLike, follow_links: bool = True) -> bool:
    return _mode(path, follow_links) != 0


def is_regular_file(path: PathLike) -> bool:
    return stat.S_ISREG(_mode(path))


def is_folder(path: PathLike) -> bool:
    return stat.S_ISDIR(_mode(path))


def is_link(path: PathLike) -> bool:
    return stat.S_ISLNK(_mode(path, follow_links=False))


def seems_present(path: PathLike) -> bool:
    """False on any error. It is only for a caller that will look again, or that loses nothing."""
    try:
        return is_present(path)
    except OSError:
        return False


def _mode(path: PathLike, follow_links: bool = True) -> int:
    """0 if nothing is there."""
    try:
        return os.stat(path, follow_symlinks=follow_links).st_mode
    except ValueError:  # no name has a null character
        return 0
    except OSError as error:
        if error.errno in _ABSENT:
            return 0
        raise
