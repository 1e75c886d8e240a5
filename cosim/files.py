"""The one place where users' files are opened, unzipped and decoded."""

import codecs
import gc
import gzip
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from xml.parsers import expat

from cosim.errors import InputError, quoted
from cosim.limits import MAX_XML_TAG_BYTES

ShowShare = Callable[[float], None]  # is told how much of a file has been read, from 0 to 1

_BLOCK_BYTES = 1 << 18  # A block and its copies stay in the processor's cache.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TELLING_BYTES = 8  # Four ASCII letters with a zero byte each are UTF-16, and nothing else is.
_UNDECODED = re.compile(r"[\udc80-\udcff]+")
_NOT_ASCII = re.compile(rb"[\x80-\xff][0-9@-\xff]*")  # A letter's later bytes may be ASCII.
_SAMPLED_WORDS = 2000
_CODE_PAGES = {
    "cp949": "Korean (code page 949)",
    "cp932": "Japanese (Shift JIS)",
    "gb18030": "Simplified Chinese (GB 18030)",
    "cp950": "Traditional Chinese (Big5)",
    "euc_jp": "Japanese (EUC-JP)",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1250": "Central European (Windows-1250)",
    "cp1253": "Greek (Windows-1253)",
    "cp1254": "Turkish (Windows-1254)",
    "cp1255": "Hebrew (Windows-1255)",
    "cp1256": "Arabic (Windows-1256)",
    "cp874": "Thai (Windows-874)",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)["']""")


def require_file(path: Path) -> Path:
    if not path.is_file():
        cause = "not a regular file" if path.exists() else "no such file"
        raise InputError(f"{path}: {'is a folder, not a file' if path.is_dir() else cause}")
    return path


@contextmanager
def without_cycle_search() -> Iterator[None]:
    """For reading millions of small objects, which the garbage collector would walk repeatedly."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def legacy_text(data: bytes) -> str:
    """UTF-8, or else Windows-1252. For names and comments, where a wrong letter is harmless."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in data)


def mixed_text(data: bytes) -> str:
    """UTF-8, with each stray byte taken as Windows-1252: a file may have been edited in both."""
    return _UNDECODED.sub(
        lambda run: legacy_text(run[0].encode(errors="surrogateescape")),
        data.decode(errors="surrogateescape"),
    )


def guess_code_page(data: bytes, expected_words: Iterable[str] = ()) -> str | None:
    """The code page of text that is not UTF-8. None for Windows-1252, the usual one.

    The best evidence is a word that is expected in the text. Without one, the letters decide.
    """
    sample = b" ".join(word[0] for word in islice(_NOT_ASCII.finditer(data), _SAMPLED_WORDS))
    words = [word.casefold() for word in expected_words if not word.isascii()]
    texts = {}
    for code_page in ("cp1252", *_CODE_PAGES):
        with suppress(UnicodeDecodeError):
            texts[code_page] = sample.decode(code_page).casefold()
    found = {page: sum(word in text for word in words) for page, text in texts.items()}
    if any(found.values()):
        best = max(found, key=found.__getitem__)
        return None if best == "cp1252" else best
    # In Western text, most letters outside ASCII stand alone between ASCII letters.
    runs = _UNDECODED.findall(sample.decode("ascii", "surrogateescape"))
    stray = _UNDECODED.findall(sample.decode(errors="surrogateescape"))
    in_runs, total = sum(len(run) for run in runs if len(run) > 2), sum(map(len, runs))
    if 3 * in_runs < total or 4 * sum(map(len, stray)) < total:
        return None
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=[page for page in texts if page != "cp1252"]).best()
    return match.encoding if match and match.encoding in _CODE_PAGES else None


class LegacyDecoder:
    """Decodes a file in blocks of whole lines, with one warning if it is not UTF-8."""

    def __init__(
        self, path: Path, warn: Callable[[str], None], expected_words: Iterable[str] = ()
    ) -> None:
        self._path, self._warn, self._expected_words = path, warn, expected_words
        self._is_utf8 = True
        self._code_page: str | None = None

    def decode(self, data: bytes, first_line: int = 1) -> str:
        if self._is_utf8:
            try:
                return data.decode()
            except UnicodeDecodeError as error:
                line = first_line + data.count(b"\n", 0, error.start)
            self._is_utf8, self._code_page = False, guess_code_page(data, self._expected_words)
            self._warn(
                f"{self._path}, line {line}: the text is not UTF-8, so it is read as "
                f"{_CODE_PAGES.get(self._code_page or '', 'Windows-1252')}. If names look wrong, "
                "save the file as UTF-8"
            )
        return data.decode(self._code_page, "replace") if self._code_page else mixed_text(data)


class CutShort(InputError):
    """A file ends early. All that it has was delivered first, so a reader may use that part."""


def show_nothing(share: float) -> None:
    pass


class FileBytes:
    """A file's content in blocks, whether it is gzipped or not. It can be read more than once."""

    def __init__(self, path: Path) -> None:
        self.path = require_file(path)

    def raw(self, show: ShowShare = show_nothing) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                size = max(1, self.path.stat().st_size)
                if file.peek(2)[:2] == b"\x1f\x8b":
                    blocks = self._unzipped(gzip.GzipFile(fileobj=file))
                else:
                    blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
                for block in blocks:
                    show(file.tell() / size)
                    yield block
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.path}: the gzip data is damaged ({error})") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror})") from None

    def _unzipped(self, file: gzip.GzipFile) -> Iterator[bytes]:
        block, is_cut = bytearray(), False
        try:
            while piece := file.read1(_BLOCK_BYTES):
                block += piece
                if len(block) >= _BLOCK_BYTES:
                    yield bytes(block)
                    block.clear()
        except EOFError:
            is_cut = True
        if block:
            yield bytes(block)
        if is_cut:
            raise CutShort(f"{self.path}: the gzip data is cut off")

    def raw_head(self) -> bytes:
        """The first block, which is enough to tell a format by."""
        return next(self.raw(), b"")

    def head(self) -> bytes:
        return next(self.utf8())

    def utf8(self, show: ShowShare = show_nothing) -> Iterator[bytes]:
        """The content as UTF-8, going by a byte-order mark, zero bytes or an XML declaration."""
        blocks = self.raw(show)
        head = next(blocks, b"")
        encoding = _encoding_of(head)
        if encoding is None:
            yield head.removeprefix(codecs.BOM_UTF8)
            yield from blocks
            return
        try:
            b"x".decode(encoding, "ignore")  # refuses codecs that are not for text
            decoder = codecs.getincrementaldecoder(encoding)()
            for block in chain([head], blocks):
                yield decoder.decode(block).encode()
        except LookupError:
            raise InputError(f"{self.path}, line 1: unknown encoding {quoted(encoding)}") from None
        except UnicodeError as error:
            raise InputError(f"{self.path}: not valid {encoding} text ({error})") from None


def _encoding_of(head: bytes) -> str | None:
    """None for UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for text, zeros, encoding in ((0, 1, "utf-16-le"), (1, 0, "utf-16-be")):
        start = head[:_TELLING_BYTES]
        if len(start) == _TELLING_BYTES and all(start[text::2]) and not any(start[zeros::2]):
            return encoding
    declared = _XML_ENCODING.match(head)
    name = declared[1].decode().lower() if declared else "utf-8"
    return None if name.startswith("utf") else name  # Real UTF-16 would not have matched as ASCII.


def utf8_within(path: Path, most_bytes: int, refusal: str) -> bytes:
    """The whole content as UTF-8. Reading stops with the `refusal` as soon as it is too long."""
    data = bytearray()
    for block in FileBytes(path).utf8():
        data += block
        if len(data) > most_bytes:
            raise InputError(f"{path}: {refusal}")
    return bytes(data)


def tag_too_long(where: object) -> InputError:
    limit = f"{MAX_XML_TAG_BYTES >> 20} MB"
    return InputError(f"{where}: a tag or comment is longer than the limit of {limit}")


def feed_xml(file: FileBytes, parser: expat.XMLParserType) -> Iterator[None]:
    """Feeds the file to a parser made for UTF-8, pausing after each block. Entities are refused."""

    def refuse_entities(*_: object) -> None:
        line = parser.CurrentLineNumber
        raise InputError(f"{file.path}, line {line}: XML entities are not accepted")

    parser.EntityDeclHandler = refuse_entities
    fed = 0
    try:
        for block in file.utf8():
            parser.Parse(block, False)
            fed += len(block)
            if 0 <= parser.CurrentByteIndex < fed - MAX_XML_TAG_BYTES:
                raise tag_too_long(f"{file.path}, line {parser.CurrentLineNumber}")
            yield
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(
            f"{file.path}, line {error.lineno}: not valid XML ({expat.ErrorString(error.code)})"
        ) from None
    yield


def xml_elements(path: Path) -> Iterator[tuple[str, dict[str, str], int]]:
    """The name, attributes and line of each element of an XML file."""
    parser = expat.ParserCreate("utf-8")
    found: list[tuple[str, dict[str, str], int]] = []
    parser.StartElementHandler = lambda name, attributes: found.append(
        (name, attributes, parser.CurrentLineNumber)
    )
    for _ in feed_xml(FileBytes(path), parser):
        yield from found
        found.clear()
