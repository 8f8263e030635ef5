"""Where a sensor's messages come from, and where in them its reading is."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from slopewatch.settings.base import EnvName, Section, Text
from slopewatch.settings.sources.logger_file import FileSource
from slopewatch.settings.sources.polled import EnvironmentAgencySource, KiwisSource


def _json_path(path: str) -> str:
    import jmespath

    # Accept JSONPath's leading `$` too, which more people know than JMESPath's `@`.
    path = "@" if path == "$" else path.removeprefix("$.").removeprefix("$")
    try:
        jmespath.compile(path)
    except (ValueError, RecursionError):
        raise ValueError(
            f"{path!r} is not a JMESPath; write one such as data.rain or values[0].mm,"
            ' and put a key with a space or hyphen in double quotes: data."rain-mm"'
        ) from None
    return path


def _topic_filter(topic: str) -> str:
    levels = topic.split("/")
    if not topic.isprintable() or topic.startswith(("#", "$")):
        raise ValueError("a topic is printable text that starts with neither # nor $")
    misplaced = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
    if misplaced or "#" in levels[:-1]:
        raise ValueError(
            "+ stands for one whole level and # for the last ones, as in gauges/+/rain"
        )
    return topic


def _topic_level(name: str) -> str:
    if not name.isprintable() or {"/", "+", "#"} & set(name):
        raise ValueError("give the name alone, without /, + or #")
    return name


def _eui(text: str) -> str:
    digits = text.lower().translate(str.maketrans("", "", ":- "))
    if len(digits) != 16 or digits.strip("0123456789abcdef"):
        raise ValueError("a device EUI is 16 hexadecimal digits, such as 70b3d57ba0003bb8")
    return digits


JsonPath = Annotated[Text, AfterValidator(_json_path)]
TopicFilter = Annotated[Text, AfterValidator(_topic_filter)]
TopicLevel = Annotated[Text, AfterValidator(_topic_level)]


class JsonLayout(Section):
    """The defaults describe the standard message."""

    value_path: JsonPath = "value"
    time_path: JsonPath | None = None  # without one: `time` where there is one, else the arrival
    items_path: JsonPath | None = None  # a list of readings inside the message
    heartbeat_path: JsonPath = "heartbeat"
    value_optional: bool = False


class MqttSource(JsonLayout):
    kind: Literal["mqtt"] = "mqtt"
    topic: TopicFilter


class HttpSource(JsonLayout):
    kind: Literal["http"] = "http"
    token_env: EnvName


class _LorawanSource(Section):
    topic: TopicFilter | None = None  # only if a bridge changes the network server's usual topic
    f_port: Annotated[int, Field(ge=1, le=255)] | None = None
    codec: Literal["decentlab_dl_tbrg"] | None = None
    # Paths are within the decoded payload.
    value_path: JsonPath | None = None
    heartbeat_path: JsonPath | None = None
    value_optional: bool = False

    @model_validator(mode="after")
    def _finds_a_value(self) -> Self:
        if self.value_path is None and self.codec is None:
            raise ValueError(
                "add value_path, the reading's place in the decoded payload, or a codec"
            )
        return self


class ThingsStackSource(_LorawanSource):
    kind: Literal["the_things_stack"] = "the_things_stack"
    application_id: TopicLevel  # with its tenant where there is one: gauges@ttn
    device_id: TopicLevel

    @property
    def uplink_topic(self) -> str:
        return self.topic or f"v3/{self.application_id}/devices/{self.device_id}/up"


class ChirpStackSource(_LorawanSource):
    kind: Literal["chirpstack"] = "chirpstack"
    application_id: TopicLevel | None = None
    dev_eui: Annotated[str, AfterValidator(_eui)]

    @property
    def uplink_topic(self) -> str:
        application = self.application_id or "+"
        return self.topic or f"application/{application}/device/{self.dev_eui}/event/up"


LorawanSource = ThingsStackSource | ChirpStackSource
Source = Annotated[
    MqttSource | LorawanSource | HttpSource | FileSource | KiwisSource | EnvironmentAgencySource,
    Field(discriminator="kind"),
]
