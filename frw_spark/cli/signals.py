"""Ending cleanly on SIGTERM and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Stopped(BaseException):
    """Raised in the main thread by a signal. It passes every `except Exception`."""


def _stop(number: int, frame: Any) -> None:
    ignore_signals()
    raise Stopped(signal.Signals(number).name)


def _set(handler: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            signal.signal(number, handler)


def watch_signals() -> None:
    """Call again once Spark has started, since it sets a handler of its own."""
    _set(_stop)


def ignore_signals() -> None:
    """From the moment that the output changes, the run finishes and exits with 0."""
    _set(lambda number, frame: None)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    watch_signals()
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in before.items():
                signal.signal(number, handler)
