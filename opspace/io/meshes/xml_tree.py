"""Parsing XML, for VTK's formats and XDMF."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .source import Source, damaged, unsupported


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
        check_not_included(element)
        raise damaged(f"its {element.tag} has no {path}")
    return found


def check_not_included(element: Element) -> None:
    """Refuse an element that takes some of its children from elsewhere."""
    if element.find("include") is not None or "Reference" in element.attrib:
        raise unsupported(f"an XInclude or a reference for the contents of its {element.tag}")
