"""A refused configuration in Chinese. The cases with a library's words also show when a release changes them."""

import signal
import socket

import pytest

from lls_ingest.errors import UsageError
from lls_ingest.messages.chinese import in_chinese
from lls_ingest.settings.loading import load_settings
from tests.support.process import run


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("centre = BABJ", "TOML 语法错误：值无效（第 1 行第 10 列）"),
        ("centre = “BABJ”", "必须用英文半角字符"),
        ('centre = "BABJ\n', "引号未闭合（第 1 行"),
        ('centre = "BABJ', "引号未闭合（文件末尾）"),
        ("centre = 'BABJ", "单引号未闭合"),
        ("centre: 1", "配置项名称后应为等号"),
        ("[archive\n", "节名后缺少 ]"),
        ("[archive]\n[archive]\n", "重复定义"),
        ("a = 1\na = 2\n", "重复赋值"),
        ("a = [1 2]", "列表缺少逗号或 ]"),
        ('a = "D:\\data"', "反斜杠未转义"),
        ("a = 1 s", "行末有多余的内容"),
        ("中心 = 1", "无法识别此行"),
        ('[nats]\npassword = hunter2"', "2 | （可能含有密码或密钥，不予显示）"),
        ('center = "BABJ"', "center 不是有效的配置项，是否应为 centre？"),
        ("keep_days = 1", "keep_days 不是有效的配置项，请移到 [archive] 之下"),
        ('centre = "北京"', "centre：'北京' 不是有效的数据处理中心代码"),
        ("[archive]\nlate_days = 0", "archive.late_days 应不小于 1，不能是 0"),
        ("[archive]\nlate_days = 99999", "应不大于 36600，"),
        ("[archive]\nlate_days = 1.5", "应为整数，"),
        ('[archive]\nlate_days = "7d"', "应为整数，"),
        ('[archive]\nsync_interval_s = "1s"', "应为数字，"),
        ("[health]\ninterval_s = inf", "应为有限的数值，"),
        ('[[listen]]\ntransport = "sctp"', "listen[0].transport 应为 'udp' 或 'tcp'，不能是 'sctp'"),
        ('[[listen]]\naddress = "0.0.0.0:1"', "listen[0].allow 必须填写，因为其他主机可以访问 0.0.0.0:1"),
        ("[[dial]]", "dial[0].address 是必填项"),
        ('[nats]\nstream = "a b"', "应符合正则表达式"),
        ('[[alarm]]\nkind = "mail"', 'kind 为 "mail" 时必须设置 host、sender、to'),
        ('[[alarm]]\nkind = "mail"\nto = [""]', "应至少有 1 个字符"),
    ],
)
def test_a_mistake_is_explained_in_chinese_and_the_exception_stays_english(tmp_path, text, expected):
    (path := tmp_path / "a.toml").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError) as raised:
        load_settings(path)
    assert expected in in_chinese(raised.value)
    assert {each for each in str(raised.value) if not each.isascii()} <= set(text)


def test_check_config_says_its_success_and_a_missing_file(daemon):
    assert run("check-config", "--lang=zh", "-c", daemon.config).stdout.endswith("\n配置有效。\n")
    assert "/nowhere.toml：文件或目录不存在" in run("check-config", "--lang=zh", "-c", "/nowhere.toml").stderr


def test_a_port_in_use_is_explained_at_the_start(daemon):
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"127.0.0.1:{other.getsockname()[1]}"
        daemon.configure(listen=[{"transport": "tcp", "address": address}])
        result = run("run", "--lang=zh", "-c", daemon.config)
    assert result.returncode == 1
    assert f"listen[0].address：无法监听 tcp {address}：地址已被占用。请停止" in result.stderr


def test_the_log_stays_english_under_a_chinese_locale(daemon):
    daemon.fork(env={"LANG": "zh_CN.UTF-8"})
    daemon.config.write_text('center = "BABJ"')
    daemon.process.send_signal(signal.SIGHUP)
    assert "center is not a known key: did you mean centre?" in daemon.wait_for("reload_failed")["error"]
    daemon.stop()
    assert daemon.log.read_bytes().isascii()
