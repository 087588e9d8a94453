"""Folders that Structured Streaming writes. Only the files that their log lists are data.

Spark reads the log only if it is given the stream's own folder, and nothing else.
"""

from collections import defaultdict
from urllib.parse import unquote, urlsplit

from frw_spark.platform.files import Entry, Location
from frw_spark.tables.partitions import data_files, own_folder

LOG = "_spark_metadata"


def committed(chosen: list[Entry]) -> list[Location]:
    """Return the chosen places, but in a stream's folder only the files of finished batches."""
    known: dict[str, Location | None] = {}

    def stream_of(folder: Location) -> Location | None:
        if str(folder) not in known:
            parent = folder.parent if "=" in folder.name else None
            above = stream_of(parent) if parent else None
            known[str(folder)] = above or (folder if folder.has(LOG) else None)
        return known[str(folder)]

    by_stream: dict[Location | None, list[Entry]] = defaultdict(list)
    for entry in chosen:
        by_stream[stream_of(own_folder(entry))].append(entry)
    return [
        place
        for stream, entries in by_stream.items()
        for place in (_logged(stream, entries) if stream else [each.location for each in entries])
    ]


def _logged(stream: Location, chosen: list[Entry]) -> list[Location]:
    """The files in a stream's log that are, or lie in, one of `chosen`."""
    reader = stream.spark.read.schema("unused int").option("recursiveFileLookup", True)
    paths = sorted(
        unquote(urlsplit(uri).path) for uri in reader.parquet(stream.literal).inputFiles()
    )
    prefix = stream.local_path.rstrip("/") + "/"
    if not all(path.startswith(prefix) for path in paths):
        # The folder was copied or moved, and its log has the old paths. Each name is unique.
        names = {path.rpartition("/")[2] for path in paths}
        return [each.location for each in data_files(chosen) if each.location.name in names]
    wanted = {each.location.relative_to(stream) for each in chosen}
    return [
        stream / "/".join(steps)
        for steps in (path.removeprefix(prefix).split("/") for path in paths)
        if any("/".join(steps[:depth]) in wanted for depth in range(len(steps) + 1))
    ]
