"""The parts that can be added to Slopewatch: write a module, then name it here.

An entry is "module:name", and its module is imported when it is first needed. This file imports
nothing else of Slopewatch, so every layer may import it.
"""

from pkgutil import resolve_name
from typing import Any

# The causes of landslides, each a subclass of `thresholds.hazard.Hazard`. The limits on risk see
# each together with those before it, and the status quotes an earlier one first.
HAZARDS = (
    "slopewatch.thresholds.rain.hazard:RainHazard",
    "slopewatch.thresholds.movement.hazard:MovementHazard",
)

# The kinds of `[[sensors]]` in a site file, each a subclass of `settings.sensors.BaseSensor`.
SENSORS = (
    "slopewatch.settings.sensors:RainGauge",
    "slopewatch.settings.sensors:DisplacementSensor",
)

# Keyed by the table in a site file that chooses the driver, such as `[signs.modbus]`. A sign with
# no such table uses "mqtt". Each entry is a subclass of `alerts.signs.driver.Driver`.
SIGN_DRIVERS = {
    "mqtt": "slopewatch.alerts.signs.drivers.mqtt:MqttDriver",
    "modbus": "slopewatch.alerts.signs.drivers.modbus:ModbusDriver",
    "http": "slopewatch.alerts.signs.drivers.http:HttpDriver",
}


def sign_driver(name: str) -> Any:
    return resolve_name(SIGN_DRIVERS[name])
