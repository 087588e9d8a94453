"""`_manifest.json`: what a result is, and how it came about."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from frw_spark.errors import InputError
from frw_spark.platform.files import Location

NAME = "_manifest.json"
PARTITION = "run_date="
"""Starts the name of one date's folder, which has a manifest of its own."""
PRODUCT = "frw-spark"
FORMAT_VERSION = 1


def encode(facts: Mapping[str, Any]) -> bytes:
    """Serialise a manifest as strict JSON, which has no NaN or infinity."""
    manifest = {"format_version": FORMAT_VERSION, "product": PRODUCT, **facts}
    return json.dumps(plain(manifest), indent=1, allow_nan=False).encode() + b"\n"


def decode(content: bytes) -> dict[str, Any] | None:
    """Parse a manifest. Return None if frw-spark did not write it."""
    try:
        manifest = json.loads(content)
    except ValueError:
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("product") == PRODUCT else None


def read(folder: Location) -> dict[str, Any] | None:
    return decode((folder / NAME).content() or b"")


def parquet_files(facts: Mapping[str, Any], path: str) -> list[str]:
    """The names of a result's Parquet files. A result of a later format is refused."""
    if facts["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer frw-spark. Upgrade this one.")
    return [name for name in facts["files"] if name.endswith(".parquet")]


def plain(value: Any) -> Any:
    """Convert a value to types that JSON can hold."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, bytes | bytearray):
        return "0x" + value.hex()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
