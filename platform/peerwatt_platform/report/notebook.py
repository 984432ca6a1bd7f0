"""A study's report inside a notebook."""

from html import escape

from peerwatt.studies.study import Study
from peerwatt_platform.report.document import render


def notebook_report(study: Study) -> str:
    """Return the report in a frame, which keeps its styles from the notebook's."""
    page = escape(render(study, study.result(), None))
    return f'<iframe title="Report" sandbox srcdoc="{page}" style="width: 100%; height: 48rem; border: 0"></iframe>'
