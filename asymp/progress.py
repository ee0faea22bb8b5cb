"""Progress of long work. Nothing shows unless a display is installed, as the command line does."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from asymp import limits

Result = TypeVar("Result")
Display = Callable[[str, float | None], None]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def report(activity: str, fraction_done: float | None = None) -> None:
    """Long loops call this often, so it is also where they learn that their time is up."""
    limits.require_time_left(activity)
    if display := _display.get():
        display(activity, fraction_done)


def interruptibly(activity: str, work: Callable[[], Result]) -> Result:
    """For a long call into a library, which would not hear Ctrl-C. If abandoned, it runs on unseen."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], 0.1).done:
        report(activity)
    return outcome.result()


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
