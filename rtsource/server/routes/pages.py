"""The two pages, and the routes that monitors read."""

from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from rtsource.server.context import Context
from rtsource.server.errors import NotFoundError
from rtsource.server.metrics import make_registry

_STATIC = Path(__file__).parents[1] / "static"
# Stated here because Windows takes these from its registry, where .js is often plain text.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ASSETS = {
    path.relative_to(_STATIC).as_posix(): path
    for path in _STATIC.rglob("*")
    if path.suffix in _MEDIA_TYPES
}

router = APIRouter(tags=["monitoring"])


@router.get("/healthz", openapi_extra={"security": []})
async def get_health() -> dict[str, str]:
    """Whether the server answers. This alone needs no token, so it tells nothing else."""
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(context: Context) -> Response:
    """The phase, the counts and the latency, in Prometheus's text format."""
    registry = make_registry(context.feeds)
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def get_dashboard() -> FileResponse:
    return FileResponse(_STATIC / "operator" / "index.html", media_type="text/html")


@router.get("/display", include_in_schema=False)
async def get_display_page() -> FileResponse:
    return FileResponse(_STATIC / "display" / "index.html", media_type="text/html")


@router.get("/static/{name:path}", include_in_schema=False)
async def get_asset(name: str) -> FileResponse:
    if name not in _ASSETS:
        raise NotFoundError("The pages have no such file.")
    return FileResponse(_ASSETS[name], media_type=_MEDIA_TYPES[_ASSETS[name].suffix])
