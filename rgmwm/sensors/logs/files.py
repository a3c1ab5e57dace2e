"""Tell what a file is from its content, and open it as text."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rgmwm.sensors.logs.splitting import MARK
from rgmwm.sensors.logs.table import offered, option

# Bytes read at a time: enough to dwarf the cost of the calls that split them.
BLOCK = 2**22
_SNIFFED = 2**16
_SIGNATURES = {
    b"PAR1": "parquet",
    b"rosbag2_bagfile_information": "ros2",
    b"#ROSBAG": "ros1",
    b"\x89MCAP": "mcap",
    b"SQLite format 3\0": "sqlite",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_FOREIGN = {
    b"ULog\x01": "a PX4 ULog. Convert it with pyulog's ulog2csv",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    **dict.fromkeys(_SIGNATURES, "a compressed bag or Parquet file. Unpack it"),
}
# UTF-32's little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text has next to no control characters, and other data about one in ten.
_MOST_CONTROLS = 0.02
_CONTROLS = dict.fromkeys([*range(1, 9), *range(14, 26)])


def kind_of(path: Path) -> str:
    """Return "parquet", "ros1", "ros2", "mcap", "sqlite", "zstd" or "text"."""
    if path.is_dir():
        return "ros2"
    if not path.exists():
        raise FileNotFoundError(
            f"There is no file {str(path)!r}. Check the log's path."
        )
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device. Save the log to a file first.")
    with path.open("rb") as file:
        start = file.read(max(map(len, _SIGNATURES)))
    return next((k for s, k in _SIGNATURES.items() if start.startswith(s)), "text")


def _guess_encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16, every other byte of a number is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [m for m in archive.namelist() if not m.endswith("/") and m[:2] != "__"]
    if {"[Content_Types].xml", "content.xml"} & set(members):
        raise ValueError(f"{name} is a spreadsheet. Save it as CSV.")
    if len(members) != 1:
        raise ValueError(
            f"{name} holds {offered(members)}. Unpack it, and give one log."
        )
    return members[0]


class TextFile:
    """A file of text, perhaps compressed, that is read in blocks of whole lines.

    Attributes
    ----------
    encoding : str
    truncated : bool
        Whether the compressed data ended early.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.truncated = path, False
        start = b"".join(self._first_bytes())
        for signature, what in _FOREIGN.items():
            if start.startswith(signature):
                raise ValueError(f"{path.name} is {what}.")
        self.encoding = encoding or _guess_encoding(start)
        try:
            text = start.decode(self.encoding, "replace")
        except (LookupError, TypeError):
            raise ValueError(
                f"{option('encoding')} does not know {encoding!r}. Use a name such as "
                "utf-8, utf-16 or cp1252."
            ) from None
        if len(text) - len(text.translate(_CONTROLS)) > _MOST_CONTROLS * len(text):
            raise ValueError(
                f"{path.name} is not text, Parquet, a ROS bag or MCAP. Export it as "
                f"CSV, or if it is text give {option('encoding')}."
            )

    def _first_bytes(self) -> Iterator[bytes]:
        size = 0
        for data in self._bytes(_SNIFFED, False):
            yield data
            size += len(data)
            if size >= _SNIFFED:
                return

    def _unpacked(self, raw: Any, stack: ExitStack) -> Any:
        start = raw.peek(8)
        if start.startswith(_ZIP):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            return stack.enter_context(
                archive.open(_only_member(archive, self.path.name))
            )
        for signature, opener in _DECOMPRESSORS.items():
            if start.startswith(signature):
                return stack.enter_context(opener(raw))
        return raw

    def _bytes(self, size: int, progress: bool) -> Iterator[bytes]:
        from tqdm import tqdm

        total = self.path.stat().st_size
        bar = tqdm(
            desc="Reading", total=total, unit="B", unit_scale=True, disable=not progress
        )
        with bar, self.path.open("rb") as raw, ExitStack() as stack:
            try:
                stream = self._unpacked(raw, stack)
                while data := stream.read1(size):
                    bar.update(raw.tell() - bar.n)
                    yield data
            except EOFError:
                self.truncated = True
            except (
                OSError,
                RuntimeError,
                zlib.error,
                lzma.LZMAError,
                zipfile.BadZipFile,
            ) as error:
                raise OSError(
                    f"{self.path.name} cannot be read ({error}). Unpack it, or copy it "
                    "again."
                ) from error

    def blocks(self, progress: bool = False) -> Generator[str, None, None]:
        """Yield whole lines that end in a line feed, and last whatever follows them."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)("replace"), translate=True
        )
        pieces: list[str] = []
        size = 0
        for data in self._bytes(BLOCK, progress):
            # Joined files have marks inside, and a card that lost power has zeros.
            text = decoder.decode(data)
            for stray in ("\ufeff", "\0", "\x1a", MARK):
                text = text.replace(stray, "") if stray in text else text
            size += len(data)
            if size >= BLOCK and (end := text.rfind("\n") + 1):
                yield "".join([*pieces, text[:end]])
                pieces, size, text = [], 0, text[end:]
            pieces.append(text)
        yield "".join(pieces) + decoder.decode(b"", final=True)
