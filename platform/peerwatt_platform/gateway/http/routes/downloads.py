"""Answers that are files."""

from typing import Any

from fastapi import Response

PDF, XML, ZIP, CSV = "application/pdf", "application/xml", "application/zip", "text/csv"


def answers_with(*media_types: str) -> dict[str, Any]:
    """Return the options that make the API's description say that a route answers with such files."""
    return {"response_class": Response, "responses": {200: {"content": {kind: {} for kind in media_types}}}}


def attachment(content: bytes, media_type: str, name: str) -> Response:
    """Return a file for download. `name` must need no escaping."""
    return Response(content, media_type=media_type, headers={"content-disposition": f'attachment; filename="{name}"'})
