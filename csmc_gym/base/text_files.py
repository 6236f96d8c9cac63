"""Reading a text file, whichever program saved it."""

import codecs
import difflib
import stat
from pathlib import Path

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For the bytes that are not UTF-8, as "surrogateescape" leaves them.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, megabytes: int) -> str:
    """The text, with \\n for every kind of line end."""
    return decoded(read_bytes(path, megabytes), path)


def decoded(data: bytes, path: object) -> str:
    try:
        return _decode(data)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The content of a user's file, whose size is checked first."""
    try:
        status = path.expanduser().stat()
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("it is not a file")
        if status.st_size > megabytes * 1e6:
            raise ValueError(f"it has {status.st_size / 1e6:,.1f} MB, and the limit is {megabytes} MB")
        return path.expanduser().read_bytes()
    except FileNotFoundError:
        others = {other.name.lower(): other.name for other in path.parent.glob("*")}
        nearest = difflib.get_close_matches(path.name.lower(), others, n=1, cutoff=0.8)
        hint = f"; did you mean {others[nearest[0]]!r}?" if nearest else ""
        raise ValueError(f"cannot read {path}: there is no such file{hint}") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _decode(data: bytes) -> str:
    if data.startswith(WORKBOOKS):
        raise ValueError("it is a workbook or an archive; save it as plain text, such as CSV")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"its {encoding.upper()} text is damaged or cut short") from None
        # Only names and units matter, and they are checked, so another code page is refused rather than misread.
        text = data.decode(errors="surrogateescape").translate(WINDOWS_1252)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    start = data.rstrip(b"\0")[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    return "utf-8" if max(even, odd) <= len(start) / 4 else "utf-16-be" if even > odd else "utf-16-le"
