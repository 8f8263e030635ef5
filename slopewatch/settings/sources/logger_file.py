"""A logger file that is watched for new rows."""

from typing import Annotated, Literal

from pydantic import Field

from slopewatch.settings.base import RelativePath, Section, Text, ZoneName


class FileSource(Section):
    """The sensor's settings say what the values mean. A unit named in the file is converted."""

    kind: Literal["file"] = "file"
    path: RelativePath
    column: Text | None = None
    time_column: Text | None = None
    timezone: ZoneName | None = None  # of the logger's clock; by default the site's
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Text | None = None
    poll_seconds: Annotated[float, Field(ge=1)] = 30.0
