"""The secrets of one service, all derived from the operator's token."""

import hmac
import os
import re
import secrets
from typing import Literal, Self, TypeAlias

from rtsource.core.errors import ConfigError

Role: TypeAlias = Literal["operator", "display"]
ROLES: tuple[Role, ...] = ("operator", "display")


class Tokens:
    """A token for each role, and a cookie that opens that role's pages but none of the API.

    Browsers send a cookie to every port of a host, so it must be worth nothing to another server.
    The derivation is fixed: with ``RTSOURCE_TOKEN`` set, open pages outlive a restart.
    """

    def __init__(self, operator: str) -> None:
        self.operator = operator
        self.display = self._derive("display")
        self.cookies = {role: self._derive(f"pages of the {role}") for role in ROLES}

    @classmethod
    def from_environment(cls) -> Self:
        """Take ``RTSOURCE_TOKEN``, or else a random token."""
        token = os.environ.get("RTSOURCE_TOKEN", "").strip() or secrets.token_urlsafe(24)
        if not re.fullmatch(r"[!-~]{1,512}", token):
            raise ConfigError(
                "RTSOURCE_TOKEN cannot travel in an HTTP header. Use up to 512 ASCII letters, "
                "digits and punctuation marks, with no spaces."
            )
        return cls(token)

    def role_of(self, token: str) -> Role | None:
        """Return the role that a token has, if any."""
        if _same(token, self.operator):
            return "operator"
        return "display" if _same(token, self.display) else None

    def is_cookie(self, role: Role, value: str) -> bool:
        """Return whether this is the role's cookie."""
        return _same(value, self.cookies[role])

    def _derive(self, purpose: str) -> str:
        return hmac.new(self.operator.encode(), purpose.encode(), "sha256").hexdigest()[:32]


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
