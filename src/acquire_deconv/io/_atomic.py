"""Let a file appear whole or not at all."""

import os
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acquire_deconv._errors import InputError, RestorationWarning
from acquire_deconv._memory import format_bytes


def check_destination(
    path: Path,
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
    size: int = 0,
    as_zarr: bool = False,
) -> None:
    """Refuse, before any work is done, a place where `size` bytes cannot or must not go."""
    with writing(path):
        if path.exists():
            inputs = list(inputs)  # finding them may open files
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path} is also an input; choose another name for the output")
            if any(path.resolve() in source.resolve().parents for source in inputs):
                raise InputError(f"{path} holds an input; choose another name for the output")
            if not (is_zarr(path) if as_zarr else path.is_file()):
                raise InputError(
                    f"{path} exists and is not a {'Zarr folder' if as_zarr else 'file'}"
                )
            if not overwrite:
                raise InputError(f"{path} exists; --overwrite replaces it")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        probe = _partial_name(path)
        probe.touch(exist_ok=False)
        probe.unlink()
        free = shutil.disk_usage(path.parent).free
    if size > free:
        raise InputError(
            f"cannot write {path}: it needs {format_bytes(size)} of disk space, "
            f"and {format_bytes(free)} is free"
        )


@contextmanager
def atomic(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and move that file into place if all goes well."""
    check_destination(path, overwrite=overwrite)
    partial = _partial_name(path)
    try:
        with writing(path):
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            if not overwrite and path.exists():
                raise InputError(f"{path} appeared during the run; --overwrite replaces it")
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """As `atomic`, for a Zarr folder."""
    check_destination(path, overwrite=overwrite, as_zarr=True)
    partial = _partial_name(path)
    try:
        yield partial
        publish_folder(partial, path, overwrite=overwrite)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def publish_folder(partial: Path, path: Path, *, overwrite: bool) -> None:
    """Give a finished Zarr folder its name. An older one is removed only after that."""
    check_destination(path, overwrite=overwrite, as_zarr=True)
    older = _partial_name(path)
    with writing(path):
        if path.exists():
            path.rename(older)
        partial.rename(path)
        if older.is_symlink():
            older.unlink()
    shutil.rmtree(older, ignore_errors=True)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuse a second run to an output. The system frees the lock of a run that is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(marker := path.with_name(f".{path.name[:200]}.lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing {path}; wait for it, or stop it") from None
    except (OSError, NotImplementedError) as error:
        doubt = f"cannot lock {path} ({error}), so take care that no other run writes it"
        warnings.warn(doubt, RestorationWarning, stacklevel=1)
    try:
        yield
    finally:
        # While it is held, so that no one else's is removed. Windows removes it on release.
        with suppress(OSError):
            marker.unlink()
        lock.release()


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zgroup", ".zarray"))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into one line that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
