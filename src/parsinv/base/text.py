"""The one place where users' bytes become text."""

import codecs

from parsinv.base.progress import log
from parsinv.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, gives away."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    head = head[:200]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) // 3 and 0 not in head[1 - offset :: 2]:
            return name
    return None


def decode(raw: bytes, origin: str, encoding: str | None = None) -> str:
    """Text without a byte-order mark, and with Unix line ends."""
    stated = marked_encoding(raw) or encoding
    try:
        text = raw.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"data.encoding: {encoding!r} is not a known encoding.") from None
    except UnicodeError as error:
        if stated:
            raise InputError(
                f"{origin}: not valid {stated} ({error}). Check data.encoding."
            ) from None
        text = _guess(raw, origin)
    if "\0" in text[:4096]:
        raise InputError(f"{origin}: this is not a text file in a form that parsinv reads.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _guess(raw: bytes, origin: str) -> str:
    """Legacy text hardly ever holds valid UTF-8 accents, so those point to stray bytes instead."""
    text = raw.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * stray:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        log.warning("%s, line %d: bytes that are not UTF-8 were read as \ufffd.", origin, line)
        return text
    log.warning("%s: not UTF-8, so read as Windows-1252. data.encoding sets another.", origin)
    return raw.decode("cp1252", "replace")
