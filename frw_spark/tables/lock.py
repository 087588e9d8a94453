"""One run at a time publishes to an output. A dead run's lock frees itself."""

import fcntl
import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from py4j.protocol import Py4JJavaError

from frw_spark.runtime.files import Location
from frw_spark.runtime.run import log, tidy

LEASE_SECONDS = 120.0
"""Off the local filesystem, a lock that has not been renewed for this long is a dead run's."""

Confirm = Callable[[], None]


def locked(lock: Location) -> AbstractContextManager[Confirm]:
    """Wait for the lock. The value raises if the lock has since been lost."""
    return _local(lock.local_path) if lock.is_local else _leased(lock)


@contextmanager
def _local(path: str) -> Iterator[Confirm]:
    while True:
        with open(path, "a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.info("waiting for another run to finish publishing")
                fcntl.flock(file, fcntl.LOCK_EX)
            # The last holder deletes the file, and a lock on a deleted file guards nothing.
            if os.fstat(file.fileno()).st_nlink:
                try:
                    yield lambda: None
                finally:
                    tidy(lambda: os.unlink(path), logging.WARNING)
                return


@contextmanager
def _leased(lock: Location) -> Iterator[Confirm]:
    token = uuid.uuid4().hex.encode()
    _acquire(lock, token)
    done = threading.Event()

    def renew() -> None:
        while not done.wait(LEASE_SECONDS / 8):
            # A renewal that fails is made up for by the next, and `confirm` has the last word.
            with suppress(Py4JJavaError):
                if lock.read() == token:
                    lock.touch()

    def release() -> None:
        if lock.exists() and lock.read() == token:
            lock.delete()

    def confirm() -> None:
        if not lock.exists() or lock.read() != token:
            raise OSError(f"another run took over the lock {lock}")

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield confirm
    finally:
        done.set()
        renewer.join()
        tidy(release, logging.WARNING)


def _acquire(lock: Location, token: bytes) -> None:
    """Watch the lock's time stamp with our own clock, since the machines' clocks may differ."""
    stamp, seen_at = None, 0.0
    while True:
        try:
            if not lock.exists():
                lock.write(token, overwrite=False)
                return
            modified = lock.entry().modified
        except Py4JJavaError as error:
            if not any(word in str(error) for word in ("Already", "FileNotFound")):
                raise
            continue
        if stamp is None:
            log.info("waiting for another run to finish publishing")
        if modified != stamp:
            stamp, seen_at = modified, time.monotonic()
        elif time.monotonic() - seen_at > LEASE_SECONDS:
            lock.delete()
            continue
        time.sleep(LEASE_SECONDS / 60)
