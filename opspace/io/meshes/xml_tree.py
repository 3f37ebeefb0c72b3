"""Parsing XML, for VTK's formats and XDMF."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .source import Source, damaged


def tree_of(source: Source, data: bytes) -> Element:
    """From some of the source's data. Tags lose their namespaces."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", source.decode(data)))
    except ElementTree.ParseError as error:
        raise damaged(f"its XML is not well formed ({error})") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def child(element: Element, path: str) -> Element:
    """One that it must have."""
    if (found := element.find(path)) is None:
        raise damaged(f"its {element.tag} has no {path}")
    return found
