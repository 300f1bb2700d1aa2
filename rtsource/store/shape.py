"""What readers rely on in the free-form parts of a ``session.json`` that no log vouches for."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field, PositiveInt


class _Feature(BaseModel):
    name: str
    unit: str
    delay_s: float
    branch: str
    caveat: str


class _Estimator(BaseModel):
    name: str
    caveat: str
    about: dict[str, Any]


class _Layout(BaseModel):
    block_size: PositiveInt
    features: list[_Feature] = Field(min_length=1)
    estimators: list[_Estimator] = Field(min_length=1)


class _Clean(BaseModel):
    reference: str
    remove_blinks: bool
    asr_cutoff: float | None
    notch_hz: float | None


class _Gate(BaseModel):
    tolerance: float


class _Config(BaseModel):
    name: str
    blocks: list[dict[str, Any]]
    clean: _Clean
    gate: _Gate


class _Versions(BaseModel):
    rtsource: str
    python: str
    platform: str
    numpy: str


class _Study(BaseModel):
    name: str
    public_key: str
    participant: str
    session: PositiveInt
    attempt: PositiveInt


class RecordShape(BaseModel):
    """Validates the stored fields of a session's record, and keeps nothing that is needed later."""

    started: datetime
    versions: _Versions
    config: _Config
    layout: _Layout
    study: _Study | None = None
