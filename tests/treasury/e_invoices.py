"""Read a PDF as its receiver would, and check its e-invoice on this machine."""

import io
from functools import cache
from importlib.resources import files

from lxml import etree
from pypdf import PdfReader
from saxonche import PySaxonProcessor

RULES = files("facturx") / "xsd_and_schematron" / "facturx-en16931"
FRENCH_RULES = RULES.parent / "cii-schematron-fr-ctc" / "BR-FR-Flux2-Schematron-CII.xslt"


@cache
def _saxon():
    return PySaxonProcessor(license=False)


@cache
def _validators(stylesheet):
    saxon = _saxon()
    rules = saxon.new_xslt30_processor().compile_stylesheet(stylesheet_file=str(stylesheet))
    schema = next(path for path in RULES.iterdir() if path.name.endswith("EN16931.xsd"))
    return saxon, rules, etree.XMLSchema(file=str(schema))


def broken_rules(xml, stylesheet=RULES / "FACTUR-X_EN16931.xslt"):
    """The XSD first, then the business rules, by default those of EN 16931. Warnings count too."""
    saxon, rules, schema = _validators(stylesheet)
    schema.assertValid(etree.fromstring(xml))
    report = etree.fromstring(rules.transform_to_string(xdm_node=saxon.parse_xml(xml_text=xml.decode())).encode())
    assert report.find("{*}fired-rule") is not None
    return [
        " ".join("".join(one.itertext()).split()) for one in report.iter("{*}failed-assert", "{*}successful-report")
    ]


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split())


def xml_of(pdf):
    return PdfReader(io.BytesIO(pdf)).attachments.get("factur-x.xml", [None])[0]


def values(xml, path):
    """The texts at a path of tags without namespaces."""
    return [one.text for one in etree.fromstring(xml).iterfind(".//" + "/".join(f"{{*}}{t}" for t in path.split("/")))]
