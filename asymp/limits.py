"""Bounds on what one call may consume, so that hostile or mistaken input is refused quickly."""

from __future__ import annotations

import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from asymp.errors import InputError, LimitError, Location

_FRAMES_PER_LEVEL = 12


def _half_of_memory() -> int:
    total = 8 << 30
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            total = min(total, int(Path(path).read_text()))
    if sys.platform != "win32":
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space > 0:
            total = min(total, address_space)
    return total // 2


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each field `name` is the command line's `--max-name`."""

    file_size: int = field(default=20_000_000, metadata={"help": "Bytes in one input file."})
    nesting: int = field(default=1000, metadata={"help": "Depth of one expression."})
    expression_size: int = field(default=5_000_000, metadata={"help": "Operations after formulas are expanded."})
    constant_digits: int = field(default=100_000, metadata={"help": "Digits in one exact number."})
    states: int = field(default=20_000_000, metadata={"help": "States explored."})
    steps: int = field(default=100_000_000, metadata={"help": "Jumps in one run, or iterations in one solve."})
    memory: int = field(default_factory=_half_of_memory, metadata={"help": "Bytes for a chain and its solver."})
    time: float = field(default=math.inf, metadata={"help": "Seconds for one answer, compilation included."})

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if not isinstance(value, int | float if limit.name == "time" else int) or not value > 0:
                raise InputError(f"the limit '{limit.name}' must be a positive {limit.type}, not {value!r}.")


_active: ContextVar[Limits] = ContextVar("limits", default=Limits())  # noqa: B039 (it is frozen)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
current = _active.get


@contextmanager
def applied(limits: Limits | None) -> Iterator[None]:
    """Put `limits` in force, and give Python the stack that their nesting needs."""
    limits = limits or current()
    sys.setrecursionlimit(max(sys.getrecursionlimit(), min(_FRAMES_PER_LEVEL * limits.nesting + 1000, 2**31 - 1)))
    active, deadline = _active.set(limits), _deadline.set(min(_deadline.get(), time.monotonic() + limits.time))
    try:
        yield
    finally:
        _active.reset(active)
        _deadline.reset(deadline)


def part_of_the_time(share: float) -> AbstractContextManager[None]:
    """So that one slow part of the work leaves time for the others."""
    return applied(replace(current(), time=current().time * share))


def is_out_of_time() -> bool:
    return time.monotonic() > _deadline.get()


def require_time_left(activity: str) -> None:
    if is_out_of_time():
        raise exceeded("time", f"too many seconds have passed ({activity})")


def exceeded(name: str, what: str, where: Location | None = None, advice: str = "") -> LimitError:
    option = "--max-" + name.replace("_", "-")
    limit = getattr(current(), name)
    return LimitError(f"{what}: the limit is {limit:,}. Raise it with {option}{advice}.", where)
