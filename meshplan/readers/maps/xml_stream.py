"""Large XML files, a piece at a time. Expat fetches no entity, DTD or schema."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from meshplan.core.errors import InputError
from meshplan.core.notes import Notes
from meshplan.readers.files import read_text

_CHUNK = 1 << 16


def root_children(path: Path, what: str, notes: Notes) -> Iterator[Element]:
    """Each child of the root element, whole, and then forgotten."""
    text = read_text(path, notes)
    declaration = re.match(r"\s*<\?xml[^>]*>", text)
    parser: Any = XMLPullParser(["start"])
    root = None
    try:
        for start in range(declaration.end() if declaration else 0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            for _, element in parser.read_events():
                root = element if root is None else root
            if root is not None:
                yield from root[:-1]  # The last may still be open.
                del root[:-1]
        parser.close()
    except ParseError as error:
        raise InputError(
            f"{path}: this {what} is damaged or cut short ({error}). Save or download it again."
        ) from None
    yield from () if root is None else root


def local_name(element: Element) -> str:
    """The tag without its namespace."""
    return element.tag.rpartition("}")[2]
