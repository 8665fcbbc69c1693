"""Reading a configuration file, and its `broker` section."""

from pathlib import Path
from typing import Annotated, Self, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

TcpPort = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class ConfigError(Exception):
    pass


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


File = TypeVar("File", bound=Section)


class Broker(Section):
    host: str = "127.0.0.1"
    port: TcpPort = 1883
    prefix: str = "sfc"
    user: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca or self.cert) and not self.tls:
            raise ValueError("`ca` and `cert` need `tls: true`")
        return self


def load(path: Path, shape: type[File]) -> File:
    try:
        # BaseLoader keeps each scalar as text, so the node NO is not false, nor a MAC a number.
        return shape.model_validate(yaml.load(path.read_bytes(), yaml.BaseLoader))
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ConfigError(f"{place}: {getattr(error, 'problem', 'not UTF-8 text')}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        parts = path, ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise ConfigError(": ".join(str(part) for part in parts if part)) from None
