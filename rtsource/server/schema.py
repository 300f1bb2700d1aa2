"""The base of everything that the API takes or gives."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from rtsource.core.settings import Settings

Name = Annotated[str, Field(min_length=1, max_length=300)]


class Reply(BaseModel):
    """Something that the API gives. A number that is not finite is sent as null."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Body(Settings):
    """Something that the API takes. Unknown keys are refused."""

    model_config = ConfigDict(use_attribute_docstrings=True)
