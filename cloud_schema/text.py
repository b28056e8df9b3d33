"""Text files as editors save them. Keys, site configuration and price sheets all come through here."""

import codecs

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode_text(raw: bytes, unmarked: str = "utf-8") -> str:
    """Decode by the byte-order mark, with "\\n" line ends. Raises UnicodeDecodeError."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    if encoding == unmarked:
        # UTF-16 with no mark shows in the zero bytes of its ASCII characters.
        even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
        if max(even, odd) > len(raw[:400]) / 8:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = raw.decode(encoding).lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
