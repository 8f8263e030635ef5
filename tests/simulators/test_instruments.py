import numpy as np
import pytest

from slopewatch.domain.readings import Series
from slopewatch.settings.sensors import DisplacementSensor, RainGauge
from slopewatch.simulators.instruments import as_sent

MM = Series(np.array([900.0, 1800, 2700, 3600]), np.array([1.2, np.nan, 0.4, 2.4]))
RETIPPED = [{"since": "1970-01-01T00:45:00Z", "tip_mm": 0.4}]


@pytest.mark.parametrize(
    ("sensor", "sent"),
    [
        (RainGauge(id="g"), [1.2, 0.4, 2.4]),
        (RainGauge(id="g", unit="cm", factor=2), [0.06, 0.02, 0.12]),
        (RainGauge(id="g", mode="rate"), [4.8, 1.6, 9.6]),
        (RainGauge(id="g", mode="tips", tip_mm=0.5), [2, 1, 5]),
        (RainGauge(id="g", mode="counter"), [1.2, 1.6, 4.0]),
        (RainGauge(id="g", mode="counter", tip_mm=0.2, counter_modulus=16), [6, 8, 4]),
        (RainGauge(id="g", mode="counter", tip_mm=0.2, calibrations=RETIPPED), [6, 8, 14]),
        (DisplacementSensor(id="e", unit="m", factor=-1), [-0.0012, -0.0004, -0.0024]),
    ],
)
def test_millimetres_are_sent_in_the_sensors_own_terms(sensor, sent):
    series = as_sent(sensor, MM)
    assert (series.times_s.tolist(), series.values.tolist()) == ([900, 2700, 3600], sent)
