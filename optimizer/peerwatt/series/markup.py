"""XML, parsed without entities or outside references, and stripped of namespaces."""

import math
import re
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from peerwatt.messages import message
from peerwatt.series.remedies import advised
from peerwatt.series.source import Source, quoted

MAX_ELEMENTS = 5_000_000


def parse_xml(text: str, source: Source) -> Element:
    """Return the root element. Refuse a document that is damaged, too large or has a DTD."""
    if text.count("<") > 2 * MAX_ELEMENTS or text.count("/>") > MAX_ELEMENTS:
        raise source.error(message("file.xml.too_large", most=MAX_ELEMENTS))
    try:
        # The text is decoded already, whatever its declaration says.
        root = fromstring(re.sub(r"^<\?xml [^>]*>", "", text.lstrip()), forbid_dtd=True)
    except DefusedXmlException:
        raise source.error(message("file.xml.entities")) from None
    except (ParseError, ValueError) as error:
        raise source.error(advised(message("file.xml.damaged"), f": {error}")) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def text_of(element: Element | None, tag: str) -> str:
    """Return the stripped text of a child element, or "" if there is none."""
    return "" if element is None else (element.findtext(tag) or "").strip()


def number_of(element: Element | None, tag: str, source: Source, default: float | None = None) -> float:
    """Return a child element's number. A missing one gives `default`, and is refused if there is no default."""
    text = text_of(element, tag)
    if not text and default is not None:
        return default
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) < 1e15:
        raise source.error(message("file.xml.no_number", tag=tag, cell=quoted(text)))
    return number


def time_of(element: Element | None, tag: str, source: Source) -> int:
    """Return a child element's time as Unix time. A time without an offset is in UTC."""
    text = text_of(element, tag)
    try:
        moment = datetime.fromisoformat(text)
        return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        raise source.error(message("file.xml.no_time", tag=tag, cell=quoted(text))) from None
