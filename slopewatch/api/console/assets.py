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
    if name == "plotly.min.js":
        return files("plotly") / "package_data" / name
    if name not in _FILES:
        raise NotFoundError("there is no such file")
    return _FILES[name]


@cache
def _gzipped(name: str) -> bytes:
    return gzip.compress(_file(name).read_bytes(), 5)


@cache
def _digest() -> str:
    contents = [version("plotly").encode(), *(_FILES[name].read_bytes() for name in sorted(_FILES))]
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]
