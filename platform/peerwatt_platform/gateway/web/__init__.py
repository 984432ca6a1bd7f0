"""The pages: one document and plain ES modules, which use the same API as any other program.

Start reading in static/main.js, and see docs/architecture.md. files.py serves the files, and statement.py renders the
one page that is made on the server.
"""

from peerwatt_platform.gateway.web.files import mount
from peerwatt_platform.gateway.web.statement import STATEMENT_POLICY, statement_html

__all__ = ["STATEMENT_POLICY", "mount", "statement_html"]
