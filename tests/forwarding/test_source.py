from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from lls_ingest.forwarding.source import Source
from lls_ingest.settings.model import Settings
from tests.support import wire


@pytest.fixture
def source(tmp_path):
    return Source("tcp://192.0.2.1:1", Settings.model_validate({"archive": {"directory": tmp_path}}))


@pytest.mark.parametrize("text", ["", "{", '{"version":2,"files":{"a":[[[99999999999999999999,0,0]],0]}}', None])
def test_damaged_position_is_set_aside_and_everything_is_sent_again(tmp_path, source, text):
    (tmp_path / wire.flash_file(wire.now() - timedelta(days=400))).write_bytes(wire.stroke(1))
    source.position.parent.mkdir(parents=True)
    source.position.mkdir() if text is None else source.position.write_text(text)
    with capture_logs() as log:
        assert source.follower().poll().data == wire.stroke(1)
    assert [event["event"] for event in log] == ["state_unusable"]


def test_file_that_goes_before_it_was_sent_is_an_error(tmp_path, source):
    (path := tmp_path / wire.flash_file(wire.now())).write_bytes(wire.stroke(1))
    assert source.follower().lag_frames() == 1
    path.unlink()
    with capture_logs() as log:
        assert source.follower().lag_frames() == 0
    assert [(event["event"], event["frames"]) for event in log] == [("frames_not_forwarded", 1)]
