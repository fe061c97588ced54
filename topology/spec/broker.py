"""How to reach an MQTT broker: shared by the source and the output."""

from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, field_validator, model_validator

from topology.spec.base import Spec

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(NamedTuple):
    """The parts of an MQTT URL."""

    host: str
    port: int
    topic: str
    tls: bool
    username: str | None


def _split(url: str) -> Broker:
    # A topic may hold "#" and "?", which a URL parser would cut off.
    scheme, _, rest = url.partition("://")
    authority, _, topic = rest.partition("/")
    try:
        parts = urlsplit("//" + authority)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if "@" in authority and ":" in authority.rpartition("@")[0]:
        raise ValueError("holds a password, which every node would see. Use password_env or password_file")
    if scheme not in _PORTS or not host or not topic or "\0" in topic:
        raise ValueError("should be like mqtt://HOST:PORT/TOPIC, or mqtts://HOST:PORT/TOPIC for TLS")
    user = unquote(parts.username) if parts.username else None
    return Broker(host, port or _PORTS[scheme], topic, scheme == "mqtts", user)


class MqttConnection(Spec):
    """A broker, a topic, and where this device keeps its secrets. No secret is in the topology."""

    url: str = Field(description="mqtt://HOST:PORT/TOPIC, or mqtts://HOST:PORT/TOPIC for TLS.")
    username: str | None = None
    client_id: str | None = Field(None, min_length=1, description="For a broker that asks for a certain one.")
    password_env: str | None = Field(None, description="The environment variable that holds the password.")
    password_file: str | None = Field(None, description="The file that holds the password.")
    ca_file: str | None = Field(None, description="Authorities to trust for TLS, in place of the system's.")
    cert_file: str | None = Field(None, description="This device's certificate, if the broker asks for one.")
    key_file: str | None = Field(None, description="That certificate's private key, unless it holds it.")

    @property
    def broker(self) -> Broker:
        """The URL's parts, with the user name from either place."""
        parts = _split(self.url)
        return parts._replace(username=self.username or parts.username)

    @field_validator("url")
    @classmethod
    def _well_formed(cls, url: str) -> str:
        _split(url)
        return url

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("has both password_env and password_file. Keep one")
        if (self.password_env or self.password_file) and not self.broker.username:
            raise ValueError("has a password but no username")
        if (self.ca_file or self.cert_file) and not self.broker.tls:
            raise ValueError("has certificates, but its url would not use them. Start it with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file but no cert_file")
        return self
