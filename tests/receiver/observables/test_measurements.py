import pytest

from receiver.errors import InputError
from receiver.network.measurements import read_measurements

HEADER = "time_s,station,site,carrier_hz,toa_s,range_rate_m_s,phase_m\n"


def test_rows_may_have_their_own_times_and_the_optional_columns(tmp_path):
    path = tmp_path / "m.csv"
    path.write_text(HEADER + '1.16,b,"4,5",796000000,2.5e-6,-3.5,0.25\n1.06,a,,,1e-6,,\n')
    first, second = read_measurements(path, None)
    (a,), (b,) = first.observables, second.observables
    assert (first.time_s, a.site, a.signal_id.carrier_hz, a.range_rate_m_s, a.phase_m) == (1.06, None, None, None, None)
    assert (b.site, b.signal_id.carrier_hz, b.range_rate_m_s, b.phase_m) == ("4,5", 796e6, -3.5, 0.25)


def test_a_bad_optional_value_is_named(tmp_path):
    path = tmp_path / "m.csv"
    path.write_text(HEADER + "1,a,,796e6,1e-6,fast,\n")
    with pytest.raises(InputError, match="line 2: range_rate_m_s 'fast' is not a number"):
        read_measurements(path, None)
