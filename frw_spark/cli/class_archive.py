"""Class-data sharing: the JVM maps Spark's classes from an archive, and need not parse them.

A first run lists the classes that it loads. When it has succeeded, a process of the lowest priority
builds the archive, so that no run waits for it. All of this is a cache, and any failure only makes
the start slower. It saves about 4 s of an 18 s run.
"""

import hashlib
import math
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

CLASSES, ARCHIVE = "classes.txt", "classes.jsa"
BUSIEST = (
    *("spark-catalyst", "spark-core", "scala-library", "scala-reflect", "spark-sql", "log4j"),
    *("parquet", "hadoop-client", "jackson-databind", "janino", "arrow", "spark-config", "icu4j"),
    *("spark-network-common", "ivy", "netty-common", "antlr4", "netty-transport-4", "jackson-core"),
    *("jackson-module-scala", "jackson-annotations", "spark-common-utils", "netty-buffer", "py4j"),
    *("spark-unsafe", "spark-tags", "commons-io", "json4s", "slf4j-api", "commons-compiler"),
    *("metrics-core", "spark-kvstore", "spark-launcher", "spark-variant", "spark-sketch"),
)
"""The jars that most classes come from. Building takes far longer if they are not the first."""
UNUSED_SECONDS = 30 * 24 * 3600
RETRY_SECONDS = 24 * 3600
BUILD_SECONDS = 1800
_CLASS_PATH, _OPTIONS = "spark.driver.extraClassPath", "spark.driver.extraJavaOptions"


def busiest_jars(spark_jars: Path) -> list[Path]:
    return [jar for name in BUSIEST for jar in sorted(spark_jars.glob(f"{name}*.jar"))]


@contextmanager
def sharing_classes(java: str, spark_jars: Path, conf: dict[str, str]) -> Iterator[dict[str, str]]:
    """Yield `conf` with the JVM options that use the archive, or that list the classes for it."""
    defaults = Path(os.environ.get("SPARK_CONF_DIR") or spark_jars.parent / "conf")
    defaults /= "spark-defaults.conf"
    if os.access(defaults, os.R_OK) and _CLASS_PATH.encode() in defaults.read_bytes():
        # Ours would take the place of the user's.
        yield conf
        return
    jars = busiest_jars(spark_jars)
    class_path = os.pathsep.join(map(str, jars))
    folder = None
    with suppress(OSError, RuntimeError):
        folder = _folder([Path(java).resolve(), *jars])

    def with_options(*options: str) -> dict[str, str]:
        return conf | {
            _CLASS_PATH: os.pathsep.join(filter(None, [class_path, conf.get(_CLASS_PATH)])),
            _OPTIONS: " ".join([conf[_OPTIONS], *options]),
        }

    if folder and (folder / ARCHIVE).exists():
        yield with_options(f"-XX:SharedArchiveFile={folder / ARCHIVE}")
        return
    if folder is None or _age(folder / CLASSES) < RETRY_SECONDS:
        yield with_options()
        return
    draft = folder / f"{CLASSES}.{os.getpid()}"
    try:
        yield with_options(f"-XX:DumpLoadedClassList={draft}")
        with suppress(OSError):
            if _age(folder / CLASSES) >= RETRY_SECONDS:
                # The JVM still has the file open, and may be halfway through a line.
                (folder / CLASSES).write_bytes(draft.read_bytes().rpartition(b"\n")[0] + b"\n")
                _start_building(java, class_path, folder)
    finally:
        with suppress(OSError):
            draft.unlink()


def _age(path: Path) -> float:
    try:
        return time.time() - path.stat().st_mtime
    except OSError:
        return math.inf


def _folder(parts: Sequence[Path]) -> Path | None:
    """Make the cache folder for this Java and these jars. It holds code, so it must be private."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "frw-spark"
    cache = Path(os.environ.get("FRW_CACHE") or usual)
    facts = [(part, part.stat().st_mtime_ns) for part in parts]
    folder = cache / f"classes-{hashlib.sha256(repr(facts).encode()).hexdigest()[:16]}"
    # Spark splits the JVM's options at spaces, and the JVM expands a percent sign.
    if not re.fullmatch(r"/[\w/.@+-]+", str(folder)):
        return None
    cache.mkdir(0o700, parents=True, exist_ok=True)
    if (status := cache.stat()).st_uid != os.getuid() or status.st_mode & 0o022:
        return None
    folder.mkdir(0o700, exist_ok=True)
    os.utime(folder)
    for other in cache.glob("classes-*"):
        if _age(other) > UNUSED_SECONDS:
            shutil.rmtree(other, ignore_errors=True)
    return folder


def _start_building(java: str, class_path: str, folder: Path) -> None:
    command = [sys.executable, "-m", __name__, java, class_path, str(folder)]
    nowhere = subprocess.DEVNULL
    subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, cwd=folder)


def _build(java: str, class_path: str, folder: Path) -> None:
    draft = folder / f"{ARCHIVE}.{os.getpid()}"
    for abandoned in folder.glob(f"{ARCHIVE}.*"):
        abandoned.unlink()
    files = (f"-XX:SharedClassListFile={folder / CLASSES}", f"-XX:SharedArchiveFile={draft}")
    try:
        command = [java, "-Xshare:dump", *files, "-cp", class_path]
        subprocess.run(command, check=True, timeout=BUILD_SECONDS)
        # The JVM does not check an archive's content, so a crash must not leave half of one.
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(folder / ARCHIVE)
    finally:
        draft.unlink(missing_ok=True)


if __name__ == "__main__":
    os.nice(19)
    _build(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
