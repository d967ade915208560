"""A workbook's archive of XML parts. Each is unpacked and parsed a piece at a time, and only as far as it is read."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from greekfire.core import limits
from greekfire.core.errors import Refusal, quote
from greekfire.kernel.checkpoints import with_checkpoints

WORKBOOK = "xl/workbook.xml"

# An element's name and its parent's, without their prefixes; its attributes; and the text just before its end.
Element = tuple[str, str, dict[str, str], str]

_PIECE_BYTES = 1 << 14
_DIRECTORY_ENTRY = b"PK\x01\x02"
_UNPACKING_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError, LookupError)
# No spreadsheet comes near these, and the parser would keep in memory all that is beyond them.
_LONGEST_ELEMENT_BYTES = 1 << 20
_DEEPEST = 100
_MOST_NAMES = 10_000


class Relation(NamedTuple):
    kind: str  # such as worksheet or styles
    part: str


def damaged() -> Refusal:
    return Refusal((), "this workbook is damaged or cut short; save it again, as .xlsx or CSV")


def too_large(how: str) -> Refusal:
    return Refusal((), f"this workbook {how}; delete the sheets that are not needed, or save the table as CSV")


class Archive:
    def __init__(self, body: bytes) -> None:
        if body.count(_DIRECTORY_ENTRY) > limits.MAX_WORKBOOK_PARTS:
            raise too_large(f"has over {limits.MAX_WORKBOOK_PARTS:,} parts")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(body))
        except _UNPACKING_FAULTS:
            raise damaged() from None
        self._parts = {_key(part.filename): part for part in self._zip.infolist()}
        if WORKBOOK not in self._parts:
            first = quote(next(iter(self._zip.namelist()), ""))
            raise Refusal((), f"this archive of {first} is no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
        self._size = 0
        self.count(sum(part.file_size for part in self._parts.values()))  # Python unpacks no more than is declared.

    def count(self, size: int) -> None:
        """Adds to the workbook's unpacked size, and refuses it once that is over the limit."""
        self._size += size
        if self._size > limits.MAX_WORKBOOK_BYTES:
            limit = limits.MAX_WORKBOOK_BYTES >> 20
            raise too_large(f"unpacks to {self._size >> 20:,} MiB, over the limit of {limit} MiB")

    def has(self, name: str) -> bool:
        return _key(name) in self._parts

    def relations(self) -> dict[str, Relation]:
        """The parts that the workbook refers to, by the id that it gives each."""
        found = {}
        for name, _, attributes, _ in self.elements("xl/_rels/workbook.xml.rels"):
            if name == "Relationship" and self.has(part := _key(posixpath.join("xl", attributes.get("Target", "")))):
                found[attributes.get("Id", "")] = Relation(attributes.get("Type", "").rpartition("/")[2], part)
        return found

    def elements(self, name: str) -> Iterator[Element]:
        """Each of the part's, as it ends."""
        parser = _Parser()
        try:
            part = self._parts[_key(name)]
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # Others unpack all at once.
                raise damaged()
            with self._zip.open(part) as packed:
                for piece in with_checkpoints(iter(partial(packed.read, _PIECE_BYTES), b"")):
                    yield from parser.ended_in(piece)
            yield from parser.ended_in(b"")
        except (expat.ExpatError, *_UNPACKING_FAULTS):
            raise damaged() from None


def _key(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/").lower()


class _Parser:
    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._open: list[tuple[str, dict[str, str]]] = [("", {})]
        self._text: list[str] = []
        self._ended: list[Element] = []
        self._bytes_since_an_end = 0
        self._expat = expat.ParserCreate(intern=self._names)
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.CharacterDataHandler = self._text.append
        self._expat.EndElementHandler = self._end
        self._expat.StartDoctypeDeclHandler = self._refuse  # It could define entities that expand without bound.

    def ended_in(self, piece: bytes) -> list[Element]:
        """An empty piece ends the part."""
        self._ended = []
        self._expat.Parse(piece, not piece)
        self._bytes_since_an_end = 0 if self._ended else self._bytes_since_an_end + len(piece)
        is_too_long = self._bytes_since_an_end > _LONGEST_ELEMENT_BYTES
        if is_too_long or len(self._open) > _DEEPEST or len(self._names) > _MOST_NAMES:
            self._refuse()
        return self._ended

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append((name.rpartition(":")[2], attributes))
        self._text.clear()

    def _end(self, _: str) -> None:
        name, attributes = self._open.pop()
        self._ended.append((name, self._open[-1][0], attributes, "".join(self._text)))
        self._text.clear()

    def _refuse(self, *_: object) -> NoReturn:
        raise damaged()
