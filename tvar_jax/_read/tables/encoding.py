"""Bytes to text."""

import codecs
import re

import charset_normalizer

from tvar_jax._read.base import Request, option
from tvar_jax._support import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0À-ÿœŠšŽž°µ²³€£§±·ºª‰–—‘’“”…©®™]|[À-ÿ]{4}|[£³][a-zà-ÿ]")
_ESCAPED = re.compile("[\udc80-\udcff]")


def as_utf8(raw: bytes, request: Request) -> bytes:
    """The text of a file. A code page is a guess, so it is reported."""
    plain = raw.isascii() and b"\0" not in raw and not raw.endswith(b"\x1a")
    if plain and not request.encoding:
        _decode(raw[:4096], request)  # It refuses what is not text.
        return raw
    return _decode(raw, request).encode()


def _decode(raw: bytes, request: Request) -> str:
    encoding = request.encoding or _marked(raw)
    if encoding is None:
        text = raw.decode("utf-8", "surrogateescape")
    else:
        try:
            text = raw.decode(encoding)
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"it cannot be read as {encoding} ({error}). If it is not cut off, name its "
                f"encoding with {option('encoding')}."
            ) from error
    head = text[:4096].rstrip("\0")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head)) > len(head) / 30 + 1 or not head:
        raise InputError(
            "it is neither text nor a known binary format. Export it as CSV, or if it is text "
            f"name its encoding with {option('encoding')}."
        )
    if not text.isascii() and _ESCAPED.search(text):
        text = _legacy(raw, text, request)
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of digits and separators is zero.
    head = raw[:4096]
    even, odd = (head[start::2].count(0) / len(head) for start in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.02:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(raw: bytes, as_utf8: str, request: Request) -> str:
    """Text that is not valid UTF-8: a Windows code page, or UTF-8 with a few bytes of one."""
    # Digits tell a detector nothing, so it sees only the distinct fields with other bytes.
    fields = (field for field in re.finditer(rb"[^,;\t\r\n]+", raw) if not field[0].isascii())
    words = list(dict.fromkeys(field[0] for field in fields))[:2000]
    sample = b" ".join(words)
    if any(not _ESCAPED.search(word.decode("utf-8", "surrogateescape")) for word in words):
        broken = len(_ESCAPED.findall(as_utf8))
        if broken <= len(re.findall("[\x80-\ud7ff]", as_utf8)):
            request.notes.append(f"bytes that are not UTF-8 ({broken}) were read as cp1252.")
            return _ESCAPED.sub(
                lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), as_utf8
            )
    encoding = "cp1252"
    if _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    request.notes.append(
        f"it is not UTF-8 and was read as {encoding}, which gives "
        f"{words[0].decode(encoding, 'replace')[:40]!r}. If that is wrong, set "
        f"{option('encoding')}."
    )
    return raw.decode(encoding, "replace")
