import pytest

from tests.catalog import fuzz


@pytest.mark.filterwarnings("ignore")
def test_spoilt_inputs_are_read_or_refused(tmp_path):
    for target, (read, contents) in fuzz.samples(tmp_path).items():
        assert not list(fuzz.failures(tmp_path, read, contents, range(40))), target


@pytest.mark.filterwarnings("ignore")
def test_a_correlation_in_miniseed_with_no_sound_record_is_refused(tmp_path):
    read, contents = fuzz.samples(tmp_path)["correlations"]
    assert not list(fuzz.failures(tmp_path, read, contents, [4626]))
