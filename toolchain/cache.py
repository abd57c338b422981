"""The build cache, and files that appear whole or not at all."""

import fcntl
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .process import ToolError


def cache_dir() -> Path:
    """Where builds are kept: CELLGUARD_CACHE, else the user's cache folder. Safe to delete when idle."""
    if chosen := os.environ.get("CELLGUARD_CACHE"):
        return Path(chosen).expanduser().absolute()
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or usual).expanduser().absolute() / "cellguard"


def _digest(key: Any) -> bytes:
    """Hash of a key and of its nesting, so that ("ab", "c") and ("a", "bc") differ."""
    if isinstance(key, bytes):
        data = b"b" + key
    elif isinstance(key, str):
        data = b"s" + key.encode(errors="surrogatepass")
    elif isinstance(key, Mapping | Set):
        items = key.items() if isinstance(key, Mapping) else key
        data = b"u" + b"".join(sorted(map(_digest, items)))
    elif isinstance(key, Iterable):
        data = b"l" + b"".join(map(_digest, key))
    else:
        data = b"r" + repr(key).encode()
    return hashlib.sha256(data).digest()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock file in the cache, against other processes and other threads."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("w")
    except OSError as error:
        raise ToolError(
            f"cannot use the cache {cache_dir()}: {error.strerror}; set CELLGUARD_CACHE to a writable folder"
        ) from None
    with file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def cached(kind: str, key: str | bytes | Iterable[Any], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills for this key, built at most once across processes.

    `build` gets an empty folder that is renamed afterwards, so it must not store that folder's path.
    The key holds everything that the result depends on, tool versions included.
    """
    done = cache_dir() / kind / _digest(key).hex()[:24]
    if os.path.isdir(done):
        return done
    with _locked(done.with_suffix(".lock")):
        if not done.is_dir():
            partial = done.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)  # left by a build that was killed
            partial.mkdir()
            try:
                build(partial)
                partial.rename(done)
            finally:
                shutil.rmtree(partial, ignore_errors=True)
    return done


def write_all(files: Mapping[Path, str | bytes]) -> None:
    """Write several files, with their folders. None is replaced until all are on the disk."""
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, data in files.items():
            raw = data.encode(errors="replace") if isinstance(data, str) else data
            if path.is_dir():
                raise ToolError(f"cannot write {path}: it is a folder")
            if path.exists() and not path.is_file():  # /dev/stdout or a pipe must not be replaced
                path.write_bytes(raw)
                continue
            target = Path(os.path.realpath(path))  # write through a link, and keep it
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".cellguard-{secrets.token_hex(6)}")
            staged[draft] = target
            draft.write_bytes(raw)
        for draft, path in staged.items():
            draft.replace(path)
    except (FileExistsError, NotADirectoryError):
        raise ToolError(f"cannot write {path}: a file stands where a folder is needed") from None
    except OSError as error:
        raise ToolError(f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in staged:
            with suppress(OSError):
                draft.unlink()


def write_whole(path: str | Path, data: str | bytes) -> None:
    """Write one file atomically, as UTF-8 if it is text, and make its folders."""
    write_all({Path(path): data})
