import pytest

from labsense.strategy.forecast import Forecast


def test_the_probes_for_a_precision_leave_room_for_the_systematic_error():
    forecast = Forecast(
        0.5, 0.0, information=0.01, systematic_by_cause={"loss": 3e-4}, laser_variance=150, reference_share=0
    )
    assert forecast.probes_for(5e-4) == pytest.approx(100 / 4e-4**2)
    assert forecast.probes_for(3e-4) is None
