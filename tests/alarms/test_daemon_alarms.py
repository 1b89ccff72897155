"""The real process, and servers on loopback."""

import json
import resource
import signal

from tests.support import wire
from tests.support.alarm_servers import TOKEN
from tests.support.process import run
from tests.support.waiting import wait_until

QUICK = {"status_period_s": 0.1}
CRASH = ("crash", "", "restarted")


def webhooks(*robots, **keys):
    return [{"kind": "webhook", "url": each.url} | keys for each in robots]


def channels(daemon):
    return {each["channel"]: each for each in json.loads(daemon.get("/api/status")[1])["totals"]["alarm_channels"]}


def test_silent_station_is_told_once_past_a_hung_channel_which_gets_it_after_a_restart(daemon, robot, other_robot):
    other_robot.may_answer.clear()
    daemon.configure(health=QUICK, alarm=webhooks(other_robot, robot)).start()
    daemon.udp().send(wire.status(wire.now()))
    ((topic, station, state),) = wait_until(robot.alarms)
    assert (topic, state, list(daemon.stations())) == ("station", "silent", [station])
    daemon.wait_for("alarm_sent")
    daemon.stop()
    events = json.loads(run("history", "--json", "--config", daemon.config).stdout)["events"]
    assert [(each["station"], each["topic"]) for each in events if each["kind"] == "alarm"] == [(station, topic)]

    other_robot.may_answer.set()
    daemon.start().wait_for_health(uptime_s=4)
    assert (robot.alarms(), other_robot.alarms()) == ([(topic, station, state)], [(topic, station, state)] * 2)
    assert len({each.document["alarms"][0]["id"] for each in other_robot.requests}) == 1


def test_failing_channel_is_shown_and_keeps_its_alarm_over_a_crash_until_a_reload_mends_it(daemon, robot, other_robot):
    robot.answer = (404, f"nothing at {robot.url}")
    daemon.configure(alarm=webhooks(robot)).start().kill()
    assert daemon.start().wait_for("alarm_failed")["error"] == "HTTP 404 nothing at ***"
    wait_until(lambda: channels(daemon)["webhook"]["errors"])
    metrics = daemon.get("/metrics")[1]
    assert 'lls_alarm_channel_up{channel="webhook"} 0' in metrics
    assert 'lls_alarm_channel_waiting{channel="webhook"} 1' in metrics
    wait_until(lambda: b"crash" in (daemon.data / "state/alarms.json").read_bytes())
    assert TOKEN not in daemon.log.read_text() + metrics + (daemon.data / "state/alarms.json").read_text()
    daemon.kill()

    daemon.start().wait_for("alarm_failed")
    daemon.configure(alarm=webhooks(other_robot)).process.send_signal(signal.SIGHUP)
    assert daemon.wait_for("reloaded")["changed"] == ["alarm[0].url"]
    assert wait_until(other_robot.alarms) == [CRASH]


def test_alarm_goes_out_while_nothing_can_be_written_and_a_new_channel_learns_of_it(daemon, robot, other_robot):
    daemon.configure(alarm=webhooks(robot)).start()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    daemon.udp().send(wire.stroke(1, wire.now()))
    assert wait_until(robot.alarms) == [("not_storing", "", "failing")]
    daemon.configure(alarm=webhooks(robot, other_robot)).process.send_signal(signal.SIGHUP)
    assert wait_until(other_robot.alarms) == robot.alarms()
    assert b"not_storing" not in (daemon.data / "state/alarms.json").read_bytes()


def test_daily_summary_is_not_repeated_by_a_restart(daemon, robot):
    daemon.configure(health=QUICK, alarm=webhooks(robot, daily_summary="00:00", language="en")).start()
    daemon.wait_for("alarm_sent")
    daemon.stop()
    daemon.start().wait_for_health(uptime_s=2)
    daemon.stop()
    days = [each.document["time"][:10] for each in robot.requests]
    assert len(days) == len(set(days))
    assert "Stations: 0 ok, 0 degraded, 0 silent" in robot.requests[0].document["text"]
