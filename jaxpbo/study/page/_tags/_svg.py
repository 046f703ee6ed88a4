"""An SVG without its title, its comments and what an editor noted in it."""

import re
from typing import Any

from defusedxml import minidom

_STANDARDS = "2000/svg 1999/xlink 1999/xhtml 1998/Math/MathML XML/1998/namespace 2000/xmlns/"
_DRAWN = (None, *(f"http://www.w3.org/{name}" for name in _STANDARDS.split()))  # namespaces
_NOTES = ("title", "desc", "metadata", "script")
_NOTED = re.compile("aria-|data-|(?:name|title|content)$")


def svg(data: bytes) -> bytes:
    """Editors define entities. Expat limits how far they expand, and none is fetched."""
    root = minidom.parseString(data, forbid_entities=False).documentElement
    text = root.toxml()
    used = {*re.findall(r"(?:#|\[)([\w.:-]+)", text), *re.findall(r"#([\w-]+)", text)}
    used |= {*re.findall(r"([\w-]+)\.(?:begin|end|repeat)", text)}  # by an animation
    _prune(root, used)
    return root.toxml().encode()


def _prune(element: Any, used: set[str]) -> None:
    """An id or an attribute stays if something may refer to it."""
    for own in [*element.attributes.values()]:
        unused = (own.name == "id" and own.value not in used) or (
            _NOTED.match(own.name) and own.name not in used
        )
        if unused or own.namespaceURI not in _DRAWN:
            element.removeAttributeNode(own)
    for node in [*element.childNodes]:
        if node.nodeType in (node.TEXT_NODE, node.CDATA_SECTION_NODE):
            continue
        drawn = node.nodeType == node.ELEMENT_NODE and node.namespaceURI in _DRAWN
        if drawn and node.localName not in _NOTES:
            _prune(node, used)
        else:
            element.removeChild(node)
