"""What all settings share: their names as flags and variables, and the class they belong to."""

from typing import Annotated

from pydantic import AfterValidator, Field
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from orchestrator.protocol import limits
from orchestrator.protocol.topics import DEFAULT_PREFIX, check_prefix

_VARIABLE_PREFIX = "SFCD_"

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def flag_of(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def variable_of(key: str) -> str:
    return _VARIABLE_PREFIX + key.upper()


class SettingsGroup(BaseSettings):
    """Settings that some command needs together. Every group has the topic prefix."""

    model_config = SettingsConfigDict(
        env_prefix=_VARIABLE_PREFIX,
        env_ignore_empty=True,
        frozen=True,
        validate_default=False,
        defer_build=True,
    )

    prefix: Annotated[str, Field(max_length=limits.ID_LENGTH), AfterValidator(check_prefix)] = (
        Field(
            DEFAULT_PREFIX,
            description="The first level of every MQTT topic. Daemons that share a broker"
            " but not a store each need their own, or they disconnect each other and"
            " clear each other's topics.",
        )
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        *_: PydanticBaseSettingsSource,
        **__: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource]:
        # `load_settings` reads the sources one by one, to know which of them is at fault.
        return (init_settings,)
