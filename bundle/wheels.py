"""The wheels for a target, in the versions that are tested, whatever the build machine is."""

import io
import re
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

from bundle.target import OTHER_LIBRARIES, Binary, Target, UnfitError, dotted

_OURS = "lls-ingest[nats,parquet]"
_INSTALLER = "pip==25.2"
"""A server's Python often comes without it."""
_WITHOUT_WHEELS = {"nkeys"}
"""Pure Python, so the build machine can make the wheel."""
_LICENCE = re.compile(r"(.*/)?(licenses/.*[^/]|(LICEN[CS]E|COPYING|NOTICE)[^/]*|[^/]*\.LICENSE)")


class Wheel:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.name, self.version, _, self.tags = parse_wheel_filename(path.name)
        (metadata,) = self.files(re.compile(r"[^/]+\.dist-info/METADATA")).values()
        self._metadata = message_from_bytes(metadata)

    def files(self, names: re.Pattern[str]) -> dict[str, bytes]:
        with zipfile.ZipFile(self.path) as archive:
            return {name: archive.read(name) for name in archive.namelist() if names.fullmatch(name)}

    def needs(self, extras: set[str], target: Target) -> list[Requirement]:
        return [
            need
            for need in map(Requirement, self._metadata.get_all("Requires-Dist", []))
            if not need.marker
            or any(need.marker.evaluate(target.markers() | {"extra": each}) for each in {"", *extras})
        ]

    def licences(self) -> dict[str, bytes]:
        return {name: text for name, text in self.files(_LICENCE).items() if not name.endswith((".py", ".pyc"))}

    def licence_name(self) -> str:
        classifiers = [each for each in self._metadata.get_all("Classifier", []) if each.startswith("License ::")]
        named = self._metadata["License-Expression"] or ", ".join(each.split(" :: ")[-1] for each in classifiers)
        return named or str(self._metadata["License"] or "see its files").splitlines()[0]

    def check(self, target: Target) -> set[str]:
        """Returns the system's libraries that it uses."""
        if not self.tags & target.tags():
            raise UnfitError(f"{self.path.name} is not for this target")
        shared = self.files(re.compile(r".*\.so(\.\d+)*"))
        binaries = {name: Binary.read(io.BytesIO(content)) for name, content in shared.items()}
        if reasons := target.misfits(binaries):
            raise UnfitError(*(f"{self.path.name}: {reason}" for reason in reasons))
        return {name for binary in binaries.values() for name in binary.libraries} & OTHER_LIBRARIES


def gather(project: Path, target: Target, folder: Path) -> list[Wheel]:
    """Follows the dependencies itself, one level at a time: see `Target.markers`."""
    into = ["--no-deps", "--constraint", project / "constraints.txt"]
    kind = [f"--python-version={dotted(target.python)}", *(f"--platform={name}" for name in target.platforms())]
    _pip("wheel", *into, "--wheel-dir", folder, project)
    wheels: dict[str, Wheel] = {}
    followed: set[Requirement] = set()
    needs = {Requirement(_OURS), Requirement(_INSTALLER)}
    while needs:
        lacking = {need for need in needs if canonicalize_name(need.name) not in {*wheels, "lls-ingest"}}
        if names := {need.name for need in lacking} & _WITHOUT_WHEELS:
            _pip("wheel", *into, "--wheel-dir", folder, *names)
        if wanted := {f"{need.name}{need.specifier}" for need in lacking if need.name not in _WITHOUT_WHEELS}:
            _pip("download", *into, "--dest", folder, "--only-binary=:all:", "--implementation=cp", *kind, *wanted)
        wheels = {wheel.name: wheel for wheel in map(Wheel, sorted(folder.iterdir()))}
        followed |= needs
        met = [(need, wheels[canonicalize_name(need.name)]) for need in needs]
        if unmet := [f"{wheel.path.name} is not {need}" for need, wheel in met if wheel.version not in need.specifier]:
            raise UnfitError(*unmet)
        needs = {further for need, wheel in met for further in wheel.needs(need.extras, target)} - followed
    return list(wheels.values())


def _pip(*arguments: str | Path) -> None:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise UnfitError(f"pip could not get the wheels:\n{result.stderr.strip()}")
