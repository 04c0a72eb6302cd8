"""TOML as people type it.

Valid TOML is read as it is, but that a title or label keeps its backslashes, as in \\beta. Otherwise, what can have
only one meaning is mended: curly quotes, odd spaces, Greek keys without quotes, a pasted code fence, and numbers
such as `.5` or `1.8×10⁻⁶`. Anything else is an error that says what to type.
"""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ..models.errors import InputError
from ..models.formulas.expressions import MAX_NESTING
from ..models.formulas.indexed import parse_indexed

# Closing quotes are optional so that no text is scanned twice.
_STRING = (
    r'"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\Z)|' r"'''[\s\S]*?(?:'{3,5}|\Z)|" r'"(?:\\.|[^"\\\n])*+"?|' r"'[^'\n]*+'?"
)  # fmt: skip
_STRING_OR_COMMENT = re.compile(rf"{_STRING}|#.*")
_STATEMENT = re.compile(rf"(?:{_STRING}|#.*|.)*+\n*")
_LIST = re.compile(r"[^=#\n]*+=\s*+\[")
_QUOTES = "\"“”„‟″«»'‘’‚′"
_QUOTED = re.compile(rf"[{_QUOTES}](.*?)[{_QUOTES}](?:\s*+#.*)?")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000\f]")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_TEXT_KEYS = ("title", "source", "time_unit", "harvest", "label", "unit", "file")
_TEXT_VALUE = re.compile(rf"""(?P<key>(?<![\w-])(["']?)(?:{"|".join(_TEXT_KEYS)})\2[ \t]*=[ \t]*)?(?:{_STRING})|#.*""")
# The escapes that are meant as TOML means them. \n is a new line, unless it starts one of TeX's words.
_ESCAPE = re.compile(
    r'(\\(?:["\\]|[ \t]*\n|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[bfrt](?![a-zA-Z])|n(?!(?:u|abla|eq?)(?![a-zA-Z]))))|\\'
)


def read_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text."""
    text = _TEXT_VALUE.sub(_with_backslashes_kept, unicodedata.normalize("NFC", text))
    _check_depth(text)
    try:
        return tomllib.loads(text)
    except ValueError:
        mended = "".join(_mended_statements(text))
    _check_depth(mended)
    try:
        return tomllib.loads(mended)
    except ValueError as error:
        raise _syntax_error(error, text.split("\n")) from None


def _with_backslashes_kept(match: re.Match[str]) -> str:
    """In double quotes TOML would read \\beta as a backspace and "eta", and refuse \\alpha."""
    if not match["key"] or not match[0].startswith('"', len(match["key"])):
        return match[0]
    return _ESCAPE.sub(lambda escape: escape[1] or "\\\\", match[0])


def _check_depth(text: str) -> None:
    """tomllib recurses on brackets, and takes quadratic time over a key with very many dots."""
    bare = _STRING_OR_COMMENT.sub("", text)
    depth = 0
    for bracket in re.findall(r"[][{}]", bare):
        depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            break
    if depth > MAX_NESTING or any(part.count(".") > MAX_NESTING for part in re.split(r"[=,\n]", bare)):
        raise InputError(f"is nested too deeply: the limit is {MAX_NESTING} levels")


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except ValueError:
        return False
    return True


def _statements(text: str) -> Iterator[str]:
    """Each line, but that a text or a list which runs over several is one statement."""
    lines: list[str] = []
    depth = 0
    for line in _STATEMENT.findall(text):
        if lines or _LIST.match(line):
            bare = _STRING_OR_COMMENT.sub("", line)
            depth += bare.count("[") - bare.count("]")
        lines.append(line)
        if depth <= 0:
            yield "".join(lines)
            lines, depth = [], 0
    yield "".join(lines)


def _mended_statements(text: str) -> Iterator[str]:
    line, table = 1, ""
    for statement in _statements(text):
        tidy = _INVISIBLE.sub("", _ODD_SPACE.sub(" ", statement)).strip()
        ending = statement[len(statement.rstrip("\n")) :]
        header = re.fullmatch(r"\[((?:[^][]|(?<=\w)\[[^][]*\])++)\]\s*(?:#.*)?", tidy)
        table = f"{header[1].strip()[:60]}." if header else table
        if _is_toml(statement):
            yield statement
        elif header:
            yield f"[{_key(header[1])}]{ending}"
        elif tidy.startswith("```"):
            yield ending
        else:
            try:
                long_text = "\n" in tidy and not _LIST.match(tidy)
                yield (tidy if _is_toml(tidy) or long_text else _pair(tidy, table)) + ending
            except InputError as error:
                raise InputError(f"line {line}: {error}") from None
        line += statement.count("\n")


def _key(key: str) -> str:
    parts = (part.strip() for part in re.sub("[“”‘’]", '"', key).split("."))
    return ".".join(f'"{part}"' if re.fullmatch(r"\w+(\[[^][]*\])?", part) else part for part in parts)


def _pair(text: str, table: str) -> str:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and _is_toml(f"{_key(key)} = 0")):
        raise InputError(f"cannot read {text[:60]!r}; type name = value, or [table], or # before a comment")
    return f"{_key(key)} = {_value(value, key[:60], table)}"


def _value(text: str, key: str, table: str) -> str:
    if _is_toml(f"key = {text}"):
        return text
    if inline := re.fullmatch(r"\{([^{}]*)\}\s*(?:#.*)?", text):
        pairs = re.split(r",(?=\s*+\w++\s*+=)", inline[1].rstrip(", "))
        return "{ " + ", ".join(_pair(pair.strip(), f"{table}{key}.") for pair in pairs) + " }"
    quoted = _QUOTED.fullmatch(text)
    if quoted and not (text[0] == '"' == text[quoted.end(1)]):
        return json.dumps(quoted[1], ensure_ascii=False)
    where, bare = f"{table}{key}", text.partition("#")[0].strip()
    if quoted and "\\" in text:
        raise InputError(f"{where}: text with a backslash needs single quotes: {key} = '{quoted[1][:80]}'")
    if text.startswith(tuple(_QUOTES)):
        raise InputError(f'{where}: type one pair of quotes round the whole value, on one line: {key} = "..."')
    if text.startswith("[") and (numbers := _list_of_numbers(text)):
        return numbers
    if text.startswith(("{", "[")):
        raise InputError(
            f"{where}: a value is a number, text in quotes, a list such as [1, 2], or {{ name = value }} on one line"
        )
    if key not in _TEXT_KEYS and table not in ("constraints.", "indices."):
        try:
            if not parse_indexed(bare).uses:
                return json.dumps(bare, ensure_ascii=False)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    raise InputError(f'{where}: needs quotes; type {key} = "{bare if len(bare) < 200 else "..."}"')


def _list_of_numbers(text: str) -> str | None:
    """A list with entries such as `.5` or `−1` put in quotes, where they are read as formulas."""

    def entry(match: re.Match[str]) -> str:
        return match[0] if _is_toml(f"key = {match[0]}") else _value(match[0].strip(), "", "")

    with suppress(InputError):
        mended = re.sub(r"[^][,\s][^][,\n]*", entry, re.sub("#.*", "", text))
        if _is_toml(f"key = {mended}"):
            return mended
    return None


def _syntax_error(error: ValueError, lines: list[str]) -> InputError:
    cause = str(error).partition(" (at ")[0]
    place = re.search(r"\(at line (\d+)", str(error))
    if not place:
        return InputError(f"is not valid TOML: {cause}; look for quotes that are never closed")
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Cannot redefine")):
        cause = "this name is given twice; keep one"
    return InputError(f"line {place[1]}: {lines[int(place[1]) - 1].strip()[:80]}: {cause}")
