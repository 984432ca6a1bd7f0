"""Serve the pages' files from memory. They hold no one's data, so they need no token."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from fastapi import FastAPI, Request, Response

from peerwatt_platform.gateway.errors import NotFound
from peerwatt_platform.gateway.web.asset_forms import asset_forms
from peerwatt_platform.gateway.web.statement import STYLE_SOURCE
from peerwatt_platform.labels import LANGUAGES, texts
from peerwatt_platform.report import kit

_STATIC = Path(__file__).with_name("static")
# Not from `mimetypes`: some Windows registries call a script plain text, and browsers then refuse to run it.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".json": "application/json",
}
_HEADERS = {
    # The one inline style is the statement's, which the page reads in to show it.
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class _File:
    content: bytes
    media_type: str
    etag: str


@cache
def _files() -> dict[str, _File]:
    found = {p.relative_to(_STATIC).as_posix(): p.read_bytes() for p in _STATIC.rglob("*") if p.suffix in _TYPES}
    found["provider/index.html"] = found["index.html"].replace(b"pages/main.js", b"pages/provider/main.js")
    found["kit.css"] = kit.stylesheet().encode()
    found |= {f"labels/{one}.json": json.dumps(texts(one), ensure_ascii=False).encode() for one in LANGUAGES}
    found["asset_forms.json"] = json.dumps([form.model_dump() for form in asset_forms()]).encode()
    return {
        name: _File(content, _TYPES[Path(name).suffix], f'"{hashlib.sha256(content).hexdigest()[:24]}"')
        for name, content in found.items()
    }


async def _serve(index: str, request: Request) -> Response:
    file = _files().get(request.path_params.get("name", index))
    if file is None:
        raise NotFound("there is no such page")
    headers = _HEADERS | {"ETag": file.etag}
    if file.etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(file.content, media_type=file.media_type, headers=headers)


def mount(app: FastAPI, index: str = "index.html") -> None:
    """Add the routes that serve the pages, with `index` at the root."""
    for path in ("/", "/pages/{name:path}"):
        app.add_route(path, partial(_serve, index), name="pages", methods=["GET"], include_in_schema=False)
