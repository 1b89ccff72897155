"""What `history` and `maintenance` say, in English and Chinese."""

_PAIRS = {
    "time": ("Beijing time", "北京时"),
    "id": ("Id", "区站号"),
    "name": ("Name", "台站名称"),
    "event": ("Event", "事件"),
    "state": ("State", "状态"),
    "start": ("Start", "开始"),
    "until": ("Until", "结束"),
    "note": ("Note", "备注"),
    "no_events": ("No events.", "没有事件记录。"),
    "no_windows": ("No station is under maintenance.", "没有台站处于维护中。"),
    "window.open": ("Under maintenance", "维护中"),
    "window.over": ("Over", "已结束"),
    "window.ahead": ("Not in force: ahead of this host's clock", "未生效：开始时间晚于本机时钟"),
    "maintenance.start": ("Maintenance began, until {until}", "开始维护，至 {until}"),
    "maintenance.end": ("Maintenance ended", "维护结束"),
    "maintenance.none": ("Was not under maintenance", "未处于维护中"),
    "daemon.start": ("The daemon started", "接收服务启动"),
    "daemon.stop": ("The daemon stopped", "接收服务停止"),
    "alarm": ("Alarm", "告警"),
}


def words_in(language: str) -> dict[str, str]:
    return {key: pair[language == "zh"] for key, pair in _PAIRS.items()}
