"""Decompressing and decoding a file's bytes into lines."""

import bz2
import codecs
import re
import zlib

from frw_spark.errors import InputError
from frw_spark.settings.caller import for_caller
from frw_spark.tables.read.text.codepages import code_pages

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"Obj\x01": "an Avro file", b"PAR1": "a Parquet file"}
_GZIP = b"\x1f\x8b"
_BZIP2 = re.compile(rb"BZh\d1AY&SY")
UNDECODED = re.compile("[\udc80-\udcff\0]")
"""What `decoded` leaves of bytes that are not text in the encoding."""


def is_compressed(data: bytes) -> bool:
    return data.startswith(_GZIP) or bool(_BZIP2.match(data))


def decompressed(data: bytes, whole: bool, name: str) -> bytes:
    """Undo gzip or bzip2, on a whole file or on its start."""
    if not is_compressed(data):
        return data
    parts = []
    try:
        while data.strip(b"\0"):
            stream = zlib.decompressobj(31) if data.startswith(_GZIP) else bz2.BZ2Decompressor()
            parts.append(stream.decompress(data))
            if whole and not stream.eof:
                raise OSError("it ends too early")
            data = stream.unused_data
    except (OSError, zlib.error) as error:
        raise InputError(f"{name} is a damaged archive: {error}. Copy it again.") from None
    return b"".join(parts)


def encoding_of(start: bytes, whole: bool, asked: str | None, name: str) -> tuple[str, str | None]:
    """Return the encoding, and a warning if it is a guess."""
    if (known := _known_encoding(start, whole, asked, name)) is not None:
        return known, None
    pages = [] if asked else code_pages(start if whole else start.rpartition(b"\n")[0])
    number, line = next(
        (number, line)
        for number, line in enumerate(start.splitlines(), 1)
        if UNDECODED.search(decoded(line, "utf-8"))
    )
    if not pages:
        raise InputError(f"{name}: line {number} {for_caller(not_text_in('utf-8'))}.")
    letters = "".join(c for c in decoded(line, pages[0]) if not c.isascii())[:3]
    others = f" It could also be {' or '.join(pages[1:])}." if len(pages) > 1 else ""
    return pages[0], (
        f"it is not UTF-8, and was read as {pages[0]}, in which line {number} has the letters "
        f"{letters!r}.{others} " + for_caller("Pass --encoding NAME to settle it.")
    )


def _known_encoding(start: bytes, whole: bool, asked: str | None, name: str) -> str | None:
    """Take the encoding from a byte-order mark, else UTF-8 if that fits, else the one asked for."""
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(f"{name} is {kind} among text files. Give each kind apart.")
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if asked and asked.startswith(("utf-16", "utf-32")) and b"\0" in start:
        return asked
    even, odd = start[:4096:2].count(0), start[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(start[:4096]) // 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in start:
        raise InputError(f"{name} is neither Parquet nor text. Save it as one of those.")
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(start, whole)
    except UnicodeDecodeError:
        return asked if asked and not asked.startswith("utf") else None
    # Text in a code page is next to never valid UTF-8, unless it is all ASCII.
    return asked if asked and text.isascii() and not asked.startswith("utf") else "utf-8"


def not_text_in(encoding: str) -> str:
    return f"is not {encoding.upper()} text (pass --encoding, such as cp1252 for Western Windows)"


def decoded(data: bytes, encoding: str) -> str:
    """Decode without failing: bytes that are not text become characters that `UNDECODED` finds."""
    try:
        return data.decode(encoding, "surrogateescape").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        return decoded(data[: error.start], encoding) + "\0"


def lines_of(data: bytes, encoding: str) -> list[str]:
    """Decode, and split at CR, LF and CRLF only. `str.splitlines` would also split some ids."""
    text = decoded(data, encoding)
    return text.removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")
