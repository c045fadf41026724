"""From the bytes of a text file to its lines, in whatever encoding it was saved."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from typing import IO

from windfatigue.errors import InputError, warn
from windfatigue.formats.tables import table as limits
from windfatigue.formats.tables.table import Dialect, NoTableError

FIRST_BLOCK = 2**18
BLOCK = 2**22
_MOST_LINES_IN_A_CELL = 200
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
# Decoding with surrogateescape leaves a byte that is not UTF-8 as the code point 0xDC00 + byte.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What gives GBK away among too few letters for a guess: °, ℃, and wind, time, power and speed.
_IN_GBK = re.compile(r"(?<![^\x00-\x7f（])[°℃]|风[速向机]|时间|功率|转速")
_UNIT_SIGNS = set("°²³µ·º\xa0")


def text_blocks(stream: IO[bytes], name: str, dialect: Dialect) -> Iterator[str]:
    """The text in blocks of whole rows, with \\n for every line end. The first block is short."""
    head = stream.read(FIRST_BLOCK)
    stream.seek(0)
    encoding, errors = dialect.encoding, "strict"
    if encoding is None:
        encoding = _detect(head, name, dialect.known_headers)
        errors = "surrogateescape" if encoding == "utf-8" else errors
    text = io.TextIOWrapper(stream, encoding, errors)
    size, warned = FIRST_BLOCK, False
    try:
        while block := _whole_rows(text, size, name):
            size = BLOCK
            if not block.isascii():
                signs = {_AS_CP1252[ord(byte)] for byte in set(_STRAY_BYTE.findall(block))}
                block = block.translate(_AS_CP1252) if signs else block
                if signs - _UNIT_SIGNS and not warned:
                    _warn_of_guess(name, "cp1252")
                    warned = True
                block = block.replace("\ufeff", "")
            yield block.replace("\0", "").removesuffix("\x1a")
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {encoding} text throughout. "
            "Save it as UTF-8, or name its encoding with reading.encoding."
        ) from None


def has_more_lines(stream: IO[bytes], size: int, most: float) -> bool:
    """Count the lines of `size` bytes, if their first block suggests nearly as many as `most`.

    The stream is left where it was.
    """
    if size <= most:
        return False
    position = stream.tell()
    stream.seek(0)
    head = stream.read(FIRST_BLOCK)
    ending = b"\n" if b"\n" in head else b"\r"
    lines = head.count(ending)
    if 2 * lines * size > most * len(head):
        while lines <= most and (block := stream.read(BLOCK)):
            lines += block.count(ending)
    stream.seek(position)
    return lines > most


def _whole_rows(text: IO[str], size: int, name: str) -> str:
    block = text.read(size)
    rest = text.readline(limits.LONGEST_LINE)
    if len(rest) == limits.LONGEST_LINE:
        raise InputError(
            f"{name} has a line of more than {limits.LONGEST_LINE:,} characters, which is the "
            "limit. Give a table with one row on each line."
        )
    lines = [block, rest]
    quotes = (block.count('"') if '"' in block else 0) + rest.count('"')
    while quotes % 2 and lines[-1] and len(lines) < _MOST_LINES_IN_A_CELL:
        lines.append(text.readline(limits.LONGEST_LINE))
        quotes += lines[-1].count('"')
    return "".join(lines)


def _detect(head: bytes, name: str, known: Collection[str]) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head[:4096])) > 0.02 * len(head[:4096]) + 1:
        # A folder's .dat may well be binary, but its .csv is ruined, and must not be passed over.
        raise (InputError if name.lower().endswith((".csv", ".tsv")) else NoTableError)(
            f"{name} is a binary file, not a table. Give CSV, TSV, Excel or Parquet, "
            "or a gzip or zip file of those."
        )
    # Western text has its accents singly among ASCII letters; other scripts come in runs.
    decoded = head.decode("utf-8", "surrogateescape")
    lines = [
        line.encode("utf-8", "surrogateescape")
        for line in decoded.splitlines()[:2000]
        if _STRAY_BYTE.search(line)
    ]
    if not head.startswith(codecs.BOM_UTF8) and _is_gbk(b"\n".join(lines), known):
        _warn_of_guess(name, "gb18030")
        return "gb18030"
    if head.startswith(codecs.BOM_UTF8) or not re.search(rb"[\x80-\xff]{4}", b"\n".join(lines)):
        return "utf-8"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^,;\t]*[\x80-\xff][^,;\t]*", b"\t".join(lines[:50])))
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if best is None:
        return "utf-8"
    _warn_of_guess(name, best.encoding)
    return best.encoding


def _is_gbk(lines: bytes, known: Collection[str]) -> bool:
    text = lines.decode("gb18030", "replace")
    # The last letter may be cut in two.
    if "\ufffd" in text[:-1] or not _IN_GBK.search(text):
        return False
    others = [header for header in known if not header.isascii() and header not in text]
    pages = (lines.decode(page, "replace") for page in _CODE_PAGES if others)
    return not any(header in page for page in pages for header in others)


def _warn_of_guess(name: str, encoding: str) -> None:
    warn(
        f"{name} is not UTF-8, and its letters were read as {encoding}. "
        "If names look wrong, set reading.encoding."
    )
