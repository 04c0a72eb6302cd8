"""Reading text as people save it, and writing files so that a failure loses nothing."""

import codecs
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from ..models.errors import InputError, InputWarning, nearest

WRITING = threading.Lock()
"""Held while files are being written. Whatever ends the process by force takes it first."""

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The content of a user's file of at most `limit` bytes. Any failure is an `InputError` that names the file."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; give the name of a file in it")
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        wanted = Path(path)
        similar = [file.name for file in wanted.parent.glob("*") if file.suffix == wanted.suffix]
        raise InputError(f"{path}: no such file" + (f"; {nearest(wanted.name, similar)}" if similar else "")) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > limit:
        raise InputError(f"{path}: is too large; the limit is {limit / 1e6:.0f} MB")
    return content


def read_text(path: str | Path, limit: int) -> str:
    """`read_bytes`, then `decode_text`. If a code page had to be guessed, an `InputWarning` shows what came of it."""
    content = read_bytes(path, limit)
    try:
        text = decode_text(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (encoding := _encoding(content)) in _CODE_PAGES:
        doubtful = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.isascii()]
        number, line = next((pair for pair in doubtful if not pair[1].lstrip().startswith("#")), doubtful[0])
        warnings.warn(
            f"{path}: is not UTF-8, so its code page was guessed as {encoding}, and line {number} reads "
            f"{line.strip()[:80]!r}; if that is garbled, save the file as UTF-8",
            InputWarning,
            stacklevel=2,
        )
    return text


def decode_text(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, or a Windows code page; lines end in \\n."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        raise InputError("is not text in a known encoding; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("is not a text file; save it as plain text in UTF-8")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096].rstrip(b"\0")
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"
    # Western text has its accents one or two at a time. Detection is a poor judge of so few, so it gets only the rest.
    if not re.search(rb"[\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def write_file(path: str | Path, content: str | bytes) -> Path:
    """Write one file, whole or not at all. Text is UTF-8."""
    path = Path(path)
    write_files(path.parent, {path.name: content})
    return path


def write_files(folder: str | Path, files: Mapping[str, str | bytes], remove: Iterable[str] = ()) -> None:
    """Write `files` (relative path → content) under `folder` and delete those named in `remove`: all, or nothing.

    Everything is first written to a staging folder, so a full disk or Ctrl-C leaves earlier output as it was.
    """
    folder = Path(folder)
    names = list(dict.fromkeys([*files, *remove]))
    for name in names:
        if os.path.isdir(folder / name):
            raise InputError(f"{folder / name}: cannot be written: it is a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with WRITING, tempfile.TemporaryDirectory(prefix=".fishopt-", dir=folder) as staging:
            moves = [(Path(staging, f"new{k}"), folder / name) for k, name in enumerate(names)]
            for (staged, target), content in zip(moves, files.values(), strict=False):
                target.parent.mkdir(parents=True, exist_ok=True)
                staged.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            _swap_in(moves)
    except OSError as error:
        cause = "a file of that name is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be written: {cause}") from None


def _swap_in(moves: list[tuple[Path, Path]]) -> None:
    """Move each staged file to its target (none staged: delete the target), and undo it all if anything goes wrong."""
    begun = []
    try:
        for staged, target in moves:
            backup = staged.with_suffix(".old")
            begun.append((target, backup, os.path.lexists(target)))
            if os.path.lexists(target):
                os.replace(target, backup)
            if staged.exists():
                os.replace(staged, target)
    except BaseException:
        for target, backup, existed in begun:
            if os.path.lexists(backup):
                os.replace(backup, target)
            elif not existed:
                target.unlink(missing_ok=True)
        raise
