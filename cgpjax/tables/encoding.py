"""Decode the bytes of a text file."""

import codecs
import re
import unicodedata

_START = 4000  # bytes that show what kind of file it is
_BYTE_ORDER_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
# Western text has lone accents. Runs of high bytes, or these rare signs, mean another script.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{2}|[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc9d]"
)
_ESCAPED_TO_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text in composed form, with one kind of line end."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    if encoding:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise ValueError(f"--encoding {encoding!r} is not a known text encoding") from None
        except UnicodeError as error:
            raise ValueError(f"the file is not valid {encoding} ({error})") from None
    elif _CONTROL.search(data[:_START]):
        raise ValueError("this is a binary file, not text, gzip, zip, .xlsx, Parquet, .mat or .npy")
    else:
        text, encoding = _utf8_or_western(data)
    notes.append(f"encoding: {encoding}")
    return _normalize(text)


def first_text(data: bytes) -> str:
    """Return the start of a file, decoded well enough to recognise its format."""
    encoding = _marked_encoding(data) or _unmarked_utf16(data) or "utf-8"
    return _normalize(data[:_START].decode(encoding, "replace"))


def _normalize(text: str) -> str:
    text = text.replace("\ufeff", "")  # byte-order marks recur in joined files
    text = text.rstrip("\0\x1a").replace("\0", " ")  # padding left by loggers and DOS
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero in every other byte of Latin text."""
    start = data[:_START]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _utf8_or_western(data: bytes) -> tuple[str, str]:
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    if found := _NOT_WESTERN.search(text):
        row = text.count("\n", 0, found.start()) + 1
        raise ValueError(
            f"row {row} is neither UTF-8 nor Western European text: name the code page with "
            "--encoding, such as cp1250, cp1251, gbk, cp932 or cp949"
        )
    return text.translate(_ESCAPED_TO_CP1252), "cp1252 (assumed; --encoding names another)"
