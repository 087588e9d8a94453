"""Guessing the Windows code page of a text that is not Unicode, since no byte tells it."""

import re
import unicodedata

LATIN = ("cp1252", "cp1250", "cp1254", "cp1257")
OTHERS = ("cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874")
"""In each list the more usual come first."""

_SYMBOLS = "€£¥–—‘’‚“”„«»…·°\u00a0"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*")


def code_pages(data: bytes) -> list[str]:
    """List the code pages that give distinct likely texts, best first. Damaged UTF-8 has none."""
    lines = [line for line in data.splitlines() if not line.isascii()][:500]
    sample = b"\n".join(lines)
    high = len(re.findall(rb"[\x80-\xff]", sample))
    if len(re.findall(rb"[\x80-\xff]", sample.decode(errors="ignore").encode())) > 0.65 * high:
        return []
    texts = {page: text for page in (*LATIN, *OTHERS) if (text := _text(sample, page))}
    # A Latin word has some letters without accents. In other scripts nearly no byte is ASCII.
    words = b"".join(word for word in _WORD.findall(sample) if len(word) > 1)
    if 2 * len(re.findall(rb"[\x80-\xff]", words)) <= len(words):
        oddities = {page: _oddities(texts[page]) for page in LATIN if page in texts}
        pages = [page for page, count in oddities.items() if count == min(oddities.values())]
    else:
        pages = _other_scripts(sample, [page for page in OTHERS if page in texts])
    return [page for k, page in enumerate(pages) if texts[page] not in map(texts.get, pages[:k])]


def _text(data: bytes, page: str) -> str | None:
    try:
        return data.decode(page)
    except UnicodeDecodeError:
        return None


def _oddities(text: str) -> int:
    """Count symbols where letters should be: Western Windows shows the Polish ł as ³."""
    signs = (c for c in text if not c.isascii() and c not in _SYMBOLS)
    return sum(unicodedata.category(c) not in ("Ll", "Lu") for c in signs) + len(
        re.findall(r"[£¥](?=[^\W\d])|(?<=[^\W\d])[£¥]", text)
    )


def _other_scripts(sample: bytes, pages: list[str]) -> list[str]:
    from charset_normalizer import from_bytes

    found = [*from_bytes(sample, cp_isolation=pages, enable_fallback=False)] if pages else []
    likely = [match.encoding for match in found if match.chaos <= found[0].chaos + 0.05]
    return [page for page in likely if page in pages] or pages
