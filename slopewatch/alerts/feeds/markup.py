"""Writing XML that stays well formed, whatever text is put into it."""

import re
from xml.etree.ElementTree import Element, SubElement, tostring

# What XML 1.0 cannot carry even when escaped (its section 2.2).
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def add(parent: Element, path: str, text: object = None, **attributes: str) -> Element:
    """Append new nested elements `a/b/c`, and return the last. It takes the text and attributes."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.attrib.update({name: _ILLEGAL.sub(" ", value) for name, value in attributes.items()})
    if text is not None:
        parent.text = _ILLEGAL.sub(" ", str(text))
    return parent


def document(root: Element) -> bytes:
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode").encode()
