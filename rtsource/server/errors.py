"""The mistakes that have an HTTP status of their own. Any other ``RtsourceError`` is a 400."""

from rtsource.core.errors import RtsourceError


class NotFoundError(RtsourceError):
    """An id names nothing (404)."""


class ConflictError(RtsourceError):
    """The request is sound, but not in the service's present state (409)."""
