"""Compile a kernel once, and keep it on disk for as long as its sources are unchanged."""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which threads would fight over.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_source_digests: dict[str, str] = {}


def cache_folder() -> Path | None:
    """The user's cache folder for asymp, or None where none can be made."""
    try:
        base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("ASYMP_CACHE") or Path(base, "asymp"))
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def _digest(module_name: str) -> str:
    """A hash of a module's source and of the kernel modules that it imports.

    Numba alone looks only at the kernel's own file, and would keep the stale copy of a helper.
    """
    if module_name not in _source_digests:
        module = sys.modules[module_name]
        homes = {
            str(getattr(each, "__module__", None) or getattr(each, "__name__", "")) for each in vars(module).values()
        }
        # This file has the options of compilation, and the format of the cache.
        digest = hashlib.sha256(Path(module.__file__ or "").read_bytes() + Path(__file__).read_bytes())
        for home in sorted(homes & _source_digests.keys()):
            digest.update(_source_digests[home].encode())
        _source_digests[module_name] = digest.hexdigest()[:16]
    return _source_digests[module_name]


def _checksummed(files: Any, context: Any) -> None:
    """One wrong byte of machine code might give a wrong number, and not a crash."""
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    load, save = files.load, files.save

    def load_if_whole(key: Any) -> Any:
        checksum, content = load(key) or (None, b"")
        saved_key, data = pickle.loads(content) if checksum == hashlib.sha256(content).digest() else (None, None)
        # Numba compiles its runtime in each process, and kernels that allocate nothing have no use for it.
        if b"NRT_" in content:
            rtsys.initialize(context)
        return data if saved_key == key else None

    def save_with_checksum(key: Any, data: Any) -> None:
        content = dumps((key, data))
        save(key, (hashlib.sha256(content).digest(), content))

    files.load, files.save = load_if_whole, save_with_checksum


def _guarded(dispatcher: Any) -> Any:
    """Make the dispatcher's cache safe against damage, and against two processes that save at once."""
    cache = dispatcher._cache
    save = cache.save_overload
    _checksummed(cache._cache_file, dispatcher.targetctx)

    def load_unless_damaged(signature: Any, context: Any) -> Any:
        try:
            # Numba's own way first imports all that a compiler needs, which is most of a small job.
            return cache._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                cache.flush()
            return None

    def save_alone(*arguments: Any) -> None:
        with suppress(OSError), Path(cache.cache_path, "lock").open("w") as lock:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX)
            save(*arguments)

    cache.load_overload, cache.save_overload = load_unless_damaged, save_alone
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile `function` to run without the interpreter's lock, so that threads run side by side."""
    import numba

    compile_with = functools.partial(numba.njit, function, nogil=True, **_OPTIONS)
    digest, folder = _digest(function.__module__), cache_folder()
    users_choice = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(folder / "kernels" / digest) if folder else users_choice
        return cast(Function, _guarded(compile_with(cache=True)))
    except RuntimeError:
        # No folder can be written.
        return cast(Function, compile_with())
    finally:
        numba.config.CACHE_DIR = users_choice


def helper(function: Function) -> Function:
    """Compile `function` into the kernels that call it. From Python it stays a plain function."""
    from numba.extending import register_jitable

    _digest(function.__module__)
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def compiled_as(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Decorate a function that picks, from numba's argument types, what kernels run for `plain`."""
    from numba.extending import overload

    _digest(plain.__module__)
    return overload(plain, jit_options={"forceinline": True, **_OPTIONS}, strict=False)
