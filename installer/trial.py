"""Tries one version before the installer switches to it. It changes nothing outside a scratch folder.

The version on trial runs this file, and may be any release, so it uses only what every release has.
"""

import argparse
import importlib
import importlib.util
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import lls_ingest
from lls_ingest.formats.checksum import rule_named
from lls_ingest.settings.loading import load_settings

Words = tuple[str, str]
"""English and Chinese."""

COMMAND = [sys.executable, "-I", "-X", "utf8", "-m", "lls_ingest"]
SCRATCH = "/run/lls-ingest-trial"
SCRATCH_CONFIG = 'listen = [{transport = "tcp", address = "127.0.0.1:0"}]\nhealth = {http = "127.0.0.1:0"}'
PATIENCE_S = 120
LATEST_FRAMES = 1000


def import_everything() -> None:
    for module in pkgutil.walk_packages(lls_ingest.__path__, "lls_ingest."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)


def receive_simulated_frames(folder: Path) -> Iterator[Words]:
    """With a daemon of its own, on loopback."""
    (folder / "trial.toml").write_text(SCRATCH_CONFIG)
    log = folder / "log"
    variables = {name: value for name, value in os.environ.items() if not name.upper().startswith("LLS_INGEST_")}
    run = [*COMMAND, "run", "--config=trial.toml"]
    with log.open("w") as stream, subprocess.Popen(run, cwd=folder, env=variables, stderr=stream) as daemon:

        def wait_for(condition: Callable[[], Any]) -> Any:  # noqa: ANN401
            deadline = time.monotonic() + PATIENCE_S
            while not (result := condition()) and daemon.poll() is None and time.monotonic() < deadline:
                time.sleep(0.05)
            return result

        if ready := wait_for(lambda: _event("ready", log)):
            send = [*COMMAND, "simulate", f"--tcp={ready['listeners'][0]['address']}", "--duration=5", "--speed=0"]
            subprocess.run(send, cwd=folder, env=variables, stdout=stream, stderr=stream, check=False)
            wait_for(lambda: any(folder.glob("data/*.bin")))
        daemon.terminate()
    if daemon.returncode or not any(file.stat().st_size for file in folder.glob("data/*.bin")):
        ending = log.read_text(errors="replace")[-2000:]
        yield (
            f"a daemon on trial did not store simulated frames (status {daemon.returncode}):\n{ending}",
            f"试运行的服务未能存储模拟数据帧（退出状态 {daemon.returncode}）：\n{ending}",
        )


def _event(name: str, log: Path) -> dict[str, Any] | None:
    lines = log.read_text(errors="replace").split("\n")[:-1]
    return next((json.loads(line) for line in lines if f'"event": "{name}"' in line), None)


def obstacles_in_state(config: Path | None, folder: Path) -> Iterator[Words]:
    """What a later release has stored that would make this one lose frames, or hold them back."""
    settings = load_settings(config)
    archive = settings.archive.directory.absolute()
    if settings.relay or (settings.nats and settings.nats.publish):
        yield from _unreadable_positions(archive / "state/readers")
    if ids := [each["station"] for each in _stations(archive / "state/checksums.json") if _has_no_known_rule(each)]:
        yield (
            f"this version lacks the checksum rules of {_some(ids)}, and would reject their frames",
            f"该版本没有 {_some(ids)} 所用的校验规则，会拒收其数据帧",
        )
    wrapped = [
        each["id"] for each in _stations(archive / "state/stations.json") if each.get("envelope", "none") != "none"
    ]
    if wrapped and not importlib.util.find_spec("lls_ingest.envelopes"):
        yield (
            f"this version cannot unwrap or answer the modems of {_some(wrapped)}",
            f"该版本无法解析和应答 {_some(wrapped)} 的 DTU 封装",
        )
    if names := [file.name for file in _latest_files(archive) if _has_unreadable_times(file, folder / "latest")]:
        yield (
            f"this version cannot read the time dialect in {_some(names)}, and would reject such frames",
            f"该版本无法识别 {_some(names)} 中的时间格式，会拒收此类数据帧",
        )


def _unreadable_positions(readers: Path) -> Iterator[Words]:
    package = "archive.reading" if importlib.util.find_spec("lls_ingest.archive.reading") else "archive"
    read_position = importlib.import_module(f"lls_ingest.{package}.position").read_position
    for path in sorted(readers.glob("*.json")):
        try:
            read_position(path)
        except ValueError:
            yield (
                f"this version cannot read {path}, and would pass nothing on to that target",
                f"该版本无法读取 {path}，将不再向对应目标转发",
            )


def _stations(path: Path) -> list[dict[str, Any]]:
    with suppress(OSError, ValueError, KeyError, TypeError):  # Any version starts afresh then.
        return list(json.loads(path.read_bytes())["stations"])
    return []


def _has_no_known_rule(station: dict[str, Any]) -> bool:
    for name in station["rules"]:
        with suppress(ValueError):
            rule_named(name)
            return False
    return bool(station["rules"])


def _latest_files(archive: Path) -> Iterator[Path]:
    for kind in ("Flash", "Status"):
        yield from sorted(archive.glob(f"UPAR-LLS-{kind}Data_*.bin"), key=lambda file: file.stat().st_mtime)[-1:]


def _has_unreadable_times(daily: Path, scratch: Path) -> bool:
    size = 88 if "FlashData" in daily.name else 82
    with daily.open("rb") as file:
        file.seek(size * max(daily.stat().st_size // size - LATEST_FRAMES, 0))
        scratch.write_bytes(file.read(size * LATEST_FRAMES))
    try:
        list(lls_ingest.read_records(scratch))
    except lls_ingest.FrameError as error:
        return error.reason == lls_ingest.Reason.TIME
    return False


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lang", default="en")
    parser.add_argument("--state", action="store_true", help="Also judge the stored state, as before a rollback.")
    parser.add_argument("--config", "-c", type=Path, default=os.environ.get("LLS_INGEST_CONFIG") or None)
    options, _ = parser.parse_known_args()
    is_chinese = options.lang == "zh"

    import_everything()
    check = [*COMMAND, "check-config", "--quiet", *([f"--config={options.config}"] if options.config else [])]
    if subprocess.run(check, env=os.environ | {"LC_ALL": "zh_CN.UTF-8" if is_chinese else "C"}, check=False).returncode:
        return 1
    with tempfile.TemporaryDirectory(dir=SCRATCH if Path(SCRATCH).is_dir() else None) as folder:
        problems = list(obstacles_in_state(options.config, Path(folder))) if options.state else []
        problems = problems or list(receive_simulated_frames(Path(folder)))
    for words in problems:
        print(f"  - {words[is_chinese]}")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
