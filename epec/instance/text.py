"""The one place where a file's bytes become text, and text becomes TOML or JSON data."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from epec.errors import InstanceError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode UTF-8, or what a byte-order mark declares. A code page is never guessed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InstanceError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InstanceError(f"{path}: this is a workbook or an archive. Save the sheet as CSV UTF-8.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InstanceError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02X} is not {encoding.upper()} text. "
            "Save the file with the encoding UTF-8."
        ) from None
    if "\0" in text:
        raise InstanceError(
            f"{path}: this is binary, or UTF-16 with no byte-order mark. Save it with the encoding UTF-8."
        )
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        shown = f"\n  {line}" if line else ""
        raise InstanceError(
            f"{path}: not valid TOML: {error}.{shown}\n"
            'Write each key once, text in straight "quotes", decimals with a point, and commas between rows.'
        ) from None


def read_json(path: Path) -> Any:
    """Parse a JSON file. A repeated key is refused, as it is in TOML."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ValueError(f"the key {key!r} is given twice")
            found[key] = value
        return found

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InstanceError(f"{path}: not valid JSON: {error}. Correct the file there.") from None
