"""The parts that can be added to Slopewatch: write a module, then name it here.

An entry is "module:name", and its module is imported when it is first needed. This file imports
nothing else of Slopewatch, so every layer may import it.
"""

from pkgutil import resolve_name
from typing import Any

# Keyed by the table in a site file that chooses the driver, such as `[signs.modbus]`. A sign with
# no such table uses "mqtt". Each entry is a subclass of `alerts.signs.driver.Driver`.
SIGN_DRIVERS = {
    "mqtt": "slopewatch.alerts.signs.drivers.mqtt:MqttDriver",
    "modbus": "slopewatch.alerts.signs.drivers.modbus:ModbusDriver",
    "http": "slopewatch.alerts.signs.drivers.http:HttpDriver",
}


def sign_driver(name: str) -> Any:
    return resolve_name(SIGN_DRIVERS[name])
