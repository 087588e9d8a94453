"""Giving a new result the permissions of the one that it replaces, before anyone can read it."""

import stat
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from frw_spark.platform.access import Access
from frw_spark.platform.errors import HadoopError
from frw_spark.platform.files import Location
from frw_spark.tables import manifest


@dataclass(frozen=True)
class Staging:
    """The folder `new` where a result is staged, whose parent is no more open than the output."""

    new: Location
    folders: Access | None = None
    files: Access | None = None
    """What the result's folders and files get. None leaves them as they are made."""

    @classmethod
    def make(
        cls, new: Location, root: Location, place: Location, warn: Callable[[str], None]
    ) -> "Staging":
        """Create the folder for a result that will become `place`: `root`, or a partition of it."""
        if new.is_s3:
            # Its files have no permissions, and its folders need not be made.
            return cls(new)
        work = new.parent
        assert work is not None
        work.make_folder()
        if not root.exists():
            new.make_folder()
            return cls(new)

        outer = Access.of(root)
        last = manifest.read(place)
        names = last.files if last else ()
        parts = (place / name for name in names if name.startswith(("part-", "_edges/part-")))
        files = next((Access.of(part) for part in parts if part.exists()), None)
        folders = Access.of(place) if place.exists() else outer
        try:
            _apply_or_narrow(replace(outer, mode=_work_mode(outer, files)), work)
        except (OSError, HadoopError):
            # A store such as OneLake lets nobody set permissions, and shows the same on everything.
            # That does no harm if what is made there is already like the last result.
            new.make_folder()
            is_alike = Access.of(new) == folders == outer
            if is_alike and (files is None or _of_a_new_file(new, folders) == files):
                return cls(new)
            raise
        new.make_folder()

        if not replace(folders, mode=folders.mode | 0o700).apply_to(new):
            if not place.exists():
                # A new partition may have any group, since the folder above it stays.
                return cls(new)
            kept = folders
            folders = _apply_or_narrow(kept, new)
            if kept.mode != folders.mode:
                warn(
                    f"{place} belongs to the group {kept.group}, and this user does not, so that "
                    "group loses its access. Add the user to it, and set the folder's group again."
                )
        if files is None or folders.has_default_acl:
            files = _of_a_new_file(new, folders)
        if folders.mode & stat.S_ISGID:
            files = replace(files, group=folders.group)
        return cls(new, folders, files)

    def finish(self, names: list[str]) -> None:
        """Set the permissions of the files that were written, since Hadoop sets its own."""
        if self.folders is None or self.files is None:
            return
        for name in names:
            _apply_or_narrow(self.files, self.new / name)
        for name in {name.partition("/")[0] for name in names if "/" in name}:
            self.folders.apply_to(self.new / name)
        self.folders.apply_to(self.new)


def _work_mode(root: Access, files: Access | None) -> int:
    """The work folder's mode: open only to the output's writers, which executors may be among."""
    mode = root.mode & ~0o077 | 0o700
    for write, read, every in ((0o020, 0o040, 0o070), (0o002, 0o004, 0o007)):
        if root.mode & write and (files is None or files.mode & read):
            mode |= root.mode & every
    return mode


def _apply_or_narrow(access: Access, location: Location) -> Access:
    if not access.apply_to(location):
        access = access.narrowed(Access.of(location).group)
        access.apply_to(location)
    return access


def _of_a_new_file(folder: Location, access: Access) -> Access:
    trial = folder / "_trial"
    if folder.is_local and access.has_default_acl:
        # Hadoop would overrule the list with a mode of its own.
        Path(trial.local_path).touch()
    else:
        trial.write(b"")
    found = Access.of(trial)
    trial.delete()
    return found
