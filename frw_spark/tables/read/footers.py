"""What a Parquet file's footer says, of which Spark tells nothing."""

import io
import json

import pyarrow as pa
import pyarrow.parquet as pq

from frw_spark.errors import InputError
from frw_spark.platform.files import Entry

_UTC = ("UTC", "Etc/UTC", "+00:00", "Z", "GMT")


def footer_of(entry: Entry) -> pq.ParquetFile:
    """A file with its schema, but without its rows."""
    try:
        end = entry.location.tail(entry.size, 2**16)
        if (size := int.from_bytes(end[-8:-4], "little") + 8) > len(end) and end[-4:] == b"PAR1":
            end = entry.location.tail(entry.size, size)
        return pq.ParquetFile(io.BytesIO(b"PAR1" + end))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{entry.location} is not a Parquet file, or is damaged: {error}"
        ) from None


def zones_of(schema: pa.Schema) -> dict[str, str]:
    """The zone that each column names. UTC says nothing: most writers put it on every instant."""
    zones = {field.name: getattr(field.type, "tz", None) for field in schema}
    return {name: zone for name, zone in zones.items() if zone and zone not in _UTC}


def range_index_of(schema: pa.Schema) -> tuple[str, int, int] | None:
    """The name, start and step of an index of pandas that is kept in the footer alone."""
    for index in json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") and index["name"] not in schema.names:
            return str(index["name"]), int(index["start"]), int(index["step"])
    return None
