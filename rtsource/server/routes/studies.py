"""Blinded studies."""

from fastapi import APIRouter

from rtsource.server.context import Context

router = APIRouter(tags=["studies"])


@router.get("/studies")
def list_studies(context: Context) -> list[str]:
    """The studies."""
    return []
