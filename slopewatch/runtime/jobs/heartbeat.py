"""A ping to a monitor outside, which raises the alarm when the pings stop."""

from slopewatch.alerts.notifications.senders import request
from slopewatch.domain.errors import RemoteError, SlopewatchError
from slopewatch.settings.deployment import Settings


def beat(settings: Settings) -> None:
    """Ping once, if a heartbeat is set. Call it only while evaluation is really running."""
    if heartbeat := settings.deployment.notifications.heartbeat:
        try:
            request("GET", heartbeat.url_env, heartbeat.timeout_s)
        except SlopewatchError as error:
            raise RemoteError(f"the heartbeat was not sent: {error}") from None
