"""The settings that say where the MQTT broker is, and how to log in to it."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from orchestrator.errors import SfcdError
from orchestrator.formats.text import read_text
from orchestrator.protocol import limits
from orchestrator.settings.base import SettingsGroup, flag_of
from orchestrator.transport.access import BrokerAccess, BrokerUrl, tls_context

_TLS_KEYS = ("broker_ca", "broker_cert", "broker_key", "broker_insecure")
_LOGIN_KEYS = ("broker_user", "broker_password", "broker_password_file")


class BrokerSettings(SettingsGroup):
    broker: Annotated[BrokerUrl | None, NoDecode, BeforeValidator(BrokerUrl.parse)] = Field(
        None,
        description="The broker's address: `mqtt://HOST:PORT`, or `mqtts://HOST:PORT` for "
        "[TLS](deployment.md#security). Without it, `sfcd serve` runs a broker of its own on "
        "loopback, and other commands look for that one.",
    )
    broker_user: str | None = Field(
        None,
        description="The user name at the broker. The broker's URL may hold `USER:PASSWORD@` "
        "instead, percent-encoded.",
    )
    broker_password: SecretStr | None = Field(
        None,
        description="The password at the broker. Other users of the machine can read a flag, so "
        "prefer `--broker-password-file`.",
    )
    broker_password_file: Path | None = Field(
        None, description="A file that holds the password at the broker."
    )
    broker_ca: Path | None = Field(
        None,
        description="A PEM file with the certificate authority to trust, instead of the system's.",
    )
    broker_cert: Path | None = Field(
        None, description="A PEM file with a client certificate to show to the broker."
    )
    broker_key: Path | None = Field(
        None,
        description="A PEM file with the client certificate's key, not encrypted. It is needed "
        "only if the certificate's file lacks the key.",
    )
    broker_insecure: bool = Field(False, description="Do not verify the broker's certificate.")

    def broker_access(self) -> BrokerAccess | None:
        """Return the address, login and TLS context, or None if no broker is set.

        It reads the password and certificate files. A setting that would have no effect is an
        error.
        """
        url, user = self.broker, self.broker_user or (self.broker and self.broker.user)
        for keys, needed, is_there in (
            (_TLS_KEYS, "an mqtts:// broker", url and url.secure),
            (_LOGIN_KEYS, flag_of("broker"), url),
            (_LOGIN_KEYS, flag_of("broker_user"), user),
            (("broker_key",), flag_of("broker_cert"), self.broker_cert),
        ):
            if not is_there and (key := next((k for k in keys if getattr(self, k)), None)):
                raise SfcdError(f"{flag_of(key)} needs {needed}")
        if url is None:
            return None
        files, verify = (
            (self.broker_ca, self.broker_cert, self.broker_key),
            not self.broker_insecure,
        )
        tls = tls_context(*files, verify=verify) if url.secure else None
        return BrokerAccess(url.address, tls, user or None, self._password() or url.password)

    def _password(self) -> str | None:
        if self.broker_password and self.broker_password_file:
            raise SfcdError("give --broker-password or --broker-password-file, not both")
        if self.broker_password_file:
            return read_text(self.broker_password_file, limits.PAYLOAD_BYTES - 1).rstrip("\r\n")
        return self.broker_password.get_secret_value() if self.broker_password else None
