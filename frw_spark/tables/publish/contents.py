"""Checks of whether a job may replace what an output folder holds."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pyspark.errors import PySparkException

from frw_spark.errors import InputError
from frw_spark.platform.errors import HadoopError
from frw_spark.platform.files import Entry, Location
from frw_spark.settings.caller import for_caller
from frw_spark.tables import manifest
from frw_spark.tables.manifest import PARTITION

SYSTEM_FOLDERS = (".Trash", "lost+found")
PREPARE = "prepare"


def check_layout(root: Location, place: Location, job: str) -> None:
    """Refuse a folder that would mix dated results with undated ones, or those of two jobs.

    `place` is `root`, or the partition of it that the run replaces.
    """
    setting = for_caller("--output")
    for folder in (root, place):
        if (found := folder.found()) and not found.is_folder:
            raise InputError(f"{setting}: {folder} is a file. Give a folder.")
    children = [entry.location for entry in root.children()]
    dates = [child for child in children if child.name.startswith(PARTITION)]
    if place is root:
        if dates:
            raise InputError(f"{root} is partitioned by date. " + for_caller("Pass --run-date."))
        return
    for child in children:
        if child not in dates and not child.name.startswith(("_", ".", *SYSTEM_FOLDERS)):
            raise InputError(
                f"{root} holds {child.name!r}, and not only date partitions. "
                + for_caller("Leave out --run-date, or choose another --output.")
            )
    if place.is_mount_point():
        raise InputError(
            f"{place} is the top of a disk or of an encryption zone, which a new "
            f"result would replace. Make that {root}, or a folder above it."
        )
    other = _newest_manifest(dates, but=place)
    if other and other.get("job") != job:
        held = "prepared graphs" if other["job"] == PREPARE else f"results of {other['job']}"
        raise InputError(f"{root} holds {held}. Choose another {setting}.")


def check_files(place: Location, entries: Iterable[Entry]) -> None:
    """Refuse to replace a file that the last manifest does not list. `entries` are `place`'s."""
    last = manifest.read(place)
    if last and last["format_version"] > manifest.FORMAT_VERSION:
        raise InputError(f"{place} was written by a newer frw-spark. Upgrade this one.")
    ours = {*last["files"], manifest.NAME} if last else set()
    files = (file for e in entries for file in (e.location.files() if e.is_folder else [e]))
    for entry in files:
        if (name := entry.location.relative_to(place)) not in ours:
            raise InputError(
                f"{place} holds {name!r}, which frw-spark did not write and will not "
                f"delete. Move it, or choose another {for_caller('--output')}."
            )


def check_writable(root: Location, place: Location, entries: Iterable[Entry]) -> None:
    """Refuse a folder that could not be moved aside and deleted. Other dates do not matter."""
    if root.is_s3:
        return
    for folder in (root, place, *(entry.location for entry in entries if entry.is_folder)):
        if folder.exists() and folder.is_read_only():
            raise InputError(
                f"{folder} is read-only for this user, so the result cannot be published. "
                + for_caller("Make it writable, or choose another --output.")
            )


def other_jobs_result(place: Location, job: str) -> str | None:
    """Return a warning if the run would replace another job's result. Refuse a prepared graph."""
    last = manifest.read(place)
    if not last or last["job"] == job:
        return None
    if last["job"] == PREPARE:
        raise InputError(
            f"{place} holds a prepared graph, which {job} will not replace. "
            + for_caller("Choose another --output, or delete the graph first.")
        )
    way_out = for_caller("To keep both, give each job its own --output.")
    return f"{place} holds a result of {last['job']}, which {job} replaces. {way_out}"


def enclosing_output(root: Location, place: Location, job: str) -> tuple[Location, str] | None:
    """Find the output of another run that `place` lies in, and that run's job.

    One date's folder may be given by its name, if the other dates are of the same job.
    """
    # The user may not be allowed to look into the folders above.
    with suppress(HadoopError, PySparkException):
        folder = root.parent
        newest = _newest_manifest(folder.starting_with(PARTITION), but=root) if folder else None
        if folder and newest and not (root.name.startswith(PARTITION) and newest["job"] == job):
            return folder, newest["job"]
        folder = place.parent
        while folder:
            if facts := manifest.read(folder):
                return folder, facts["job"]
            folder = folder.parent
    return None


def _newest_manifest(dates: Iterable[Location], but: Location) -> dict[str, Any] | None:
    others = [date for date in dates if date.name != but.name]
    return manifest.read(others[-1]) if others else None
