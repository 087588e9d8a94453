"""Who may use a file or a folder: its owner, group, mode and access control lists."""

import errno
import os
import stat
from contextlib import suppress
from dataclasses import dataclass, replace

from frw_spark.platform.classic import Py4JJavaError
from frw_spark.platform.files import Location

_LOCAL_DEFAULT_ACL = "system.posix_acl_default"
_LOCAL_ACLS = ("system.posix_acl_access", _LOCAL_DEFAULT_ACL, "system.nfs4_acl")


@dataclass(frozen=True)
class Access:
    """A path's permissions. Owners and groups are numbers on a local disk, and names elsewhere."""

    owner: int | str
    group: int | str
    mode: int
    acls: dict[str, bytes] | str
    """Extended attributes on the local filesystem, and elsewhere Hadoop's text, or ""."""

    @classmethod
    def of(cls, location: Location) -> "Access":
        location = location.behind_mounts()
        if location.is_local:
            path = location.local_path
            status = os.stat(path)
            names = []
            with suppress(AttributeError, OSError):
                names = [name for name in os.listxattr(path) if name in _LOCAL_ACLS]
            acls = {name: os.getxattr(path, name) for name in names}
            return cls(status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), acls)
        found = location.filesystem.getFileStatus(location.path)
        text = ""
        if found.hasAcl():
            entries = location.filesystem.getAclStatus(location.path).getEntries()
            permissions = location.jvm.org.apache.hadoop.fs.permission
            whole = permissions.AclUtil.getAclFromPermAndEntries(found.getPermission(), entries)
            text = permissions.AclEntry.aclSpecToString(whole)
        return cls(found.getOwner(), found.getGroup(), found.getPermission().toShort(), text)

    @property
    def has_default_acl(self) -> bool:
        """Whether a folder's list says who may use the files that are made in it."""
        return (_LOCAL_DEFAULT_ACL if isinstance(self.acls, dict) else "default:") in self.acls

    def narrowed(self, group: int | str) -> "Access":
        """The same permissions for another group, which may then do no more than others may."""
        group_bits = self.mode & (self.mode << 3) & 0o070
        return replace(self, group=group, mode=(self.mode & ~0o070) | group_bits)

    def apply_to(self, location: Location) -> bool:
        """Set these permissions. If this user may not set the group, do nothing and return False.

        Only a superuser can keep the owner. What is already alike is left alone, so a store that
        has no permissions is never asked to set any.
        """
        location = location.behind_mounts()
        present = Access.of(location)
        if present.group != self.group and not _set_owners(location, None, self.group):
            return False
        if location.is_local:
            self._set_local(location.local_path, present)
        else:
            self._set_remote(location, present)
        if present.owner != self.owner:
            _set_owners(location, self.owner, None)
        return True

    def _set_local(self, path: str, present: "Access") -> None:
        assert isinstance(self.acls, dict)
        for name in set(present.acls) - set(self.acls):
            os.removexattr(path, name)
        if self.acls != present.acls:
            for name, value in self.acls.items():
                os.setxattr(path, name, value)
        if stat.S_IMODE(os.stat(path).st_mode) != self.mode:
            os.chmod(path, self.mode)

    def _set_remote(self, location: Location, present: "Access") -> None:
        permissions = location.jvm.org.apache.hadoop.fs.permission
        filesystem, path = location.filesystem, location.path
        if present.acls and present.acls != self.acls:
            filesystem.removeAcl(path)
        if self.acls and present.acls != self.acls:
            filesystem.setAcl(path, permissions.AclEntry.parseAclSpec(self.acls, True))
        if (present.mode, present.acls) != (self.mode, self.acls):
            filesystem.setPermission(path, permissions.FsPermission(f"{self.mode:04o}"))


def _set_owners(location: Location, owner: int | str | None, group: int | str | None) -> bool:
    """Set the owner or the group, and return whether that was allowed. None leaves one as it is."""
    try:
        if location.is_local:
            os.chown(location.local_path, *(-1 if n is None else int(n) for n in (owner, group)))
        else:
            location.filesystem.setOwner(location.path, owner, group)
    except OSError as error:
        # A container may not know the id, and a mounted store may have no owners.
        if error.errno not in (errno.EPERM, errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise
        return False
    except Py4JJavaError as error:
        if not any(word in str(error) for word in ("AccessControl", "AccessDenied")):
            raise
        return False
    return True
