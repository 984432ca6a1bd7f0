"""Read a page back, as a browser would."""

from html.parser import HTMLParser

from peerwatt.studies.study import run_study
from peerwatt_platform.report.document import write_report
from tests.helpers import make_community

SELLER, BUYER = {"id": "farm", "generation": "sun"}, {"id": "bakery", "load": "ovens"}
# The farm has 3 kWh to spare in the first hour, when the bakery takes 2 of them.
TWO_HOURS = {"sun": [3, 0], "ovens": [2, 4]}
_VOID = {"meta", "link", "br"}


class Page(HTMLParser):
    """Its elements, its text and its tables' rows. Tags that do not nest properly fail the test."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self.rows, self._open, self._words = html, [], [], [], []
        self.feed(html)
        assert not self._open
        self.text = " ".join("".join(self._words).split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag not in _VOID:
            self._open.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
        if tag not in ("strong", "code"):
            self._words.append(" ")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if "style" not in self._open:
            self._words.append(data)
        if {"th", "td"} & set(self._open):
            self.rows[-1][-1] += data

    def all(self, wanted):
        return [attributes for tag, attributes in self.elements if tag == wanted]

    def rows_of(self, name):
        """The filled cells of each row that starts with `name`."""
        return [[cell for cell in row[1:] if cell] for row in self.rows if row[0] == name]


def report_of(study, folder, result=None):
    write_report(folder / "report.html", study, result or study.result(), None)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def report(folder, members=(SELLER, BUYER), columns=TWO_HOURS, rolling=False, **keys):
    return report_of(run_study(make_community(members, columns, **keys), rolling=rolling), folder)
