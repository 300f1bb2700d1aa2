"""The answers that evidence can give. A page that only shows one need not load the statistics."""

from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["shown", "not shown", "opposite", "cannot tell"]
