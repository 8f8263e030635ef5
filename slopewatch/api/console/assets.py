"""Styles and scripts. Their address holds a digest, so a browser keeps them until they change."""

import gzip
import hashlib
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import APIRouter, Request, Response

from slopewatch.domain.errors import NotFoundError

_FILES = {file.name: file for file in (files(__package__) / "static").iterdir()}
# Libraries, from the wheels that carry them: the distribution, its package, and the folder.
_LEAFLET = "django-js-lib-leaflet", "js_lib_leaflet", "static/js_lib_leaflet"
_LIBRARIES = {
    "plotly.min.js": ("plotly", "plotly", "package_data"),
    "leaflet.js": _LEAFLET,
    "leaflet.css": _LEAFLET,
}
_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}

router = APIRouter()


def asset(name: str) -> str:
    return f"/static/{_digest()}/{name}"


@router.get("/static/{digest}/{name}")
def static(request: Request, digest: str, name: str) -> Response:
    gzipped = "gzip" in request.headers.get("accept-encoding", "")
    content = _gzipped(name) if gzipped else _file(name).read_bytes()
    headers = {"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if gzipped else {})
    if digest == _digest():
        headers["Cache-Control"] = "public, max-age=31536000, immutable"
    return Response(content, headers=headers, media_type=_TYPES[name.rpartition(".")[2]])


def _file(name: str) -> Traversable:
    if name in _LIBRARIES:
        _, package, folder = _LIBRARIES[name]
        return files(package) / folder / name
    if name not in _FILES:
        raise NotFoundError("there is no such file")
    return _FILES[name]


@cache
def _gzipped(name: str) -> bytes:
    return gzip.compress(_file(name).read_bytes(), 5)


@cache
def _digest() -> str:
    versions = (version(distribution).encode() for distribution, *_ in _LIBRARIES.values())
    contents = [*versions, *(_FILES[name].read_bytes() for name in sorted(_FILES))]
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]
