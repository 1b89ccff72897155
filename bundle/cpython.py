"""A CPython for the bundle, judged without running it, since it may be for another processor."""

import json
import os
import re
import shutil
import tarfile
from collections.abc import Iterator
from pathlib import Path

from elftools.common.exceptions import ELFError

from bundle.target import GLIBC_LIBRARIES, OTHER_LIBRARIES, Binary, Target, UnfitError, dotted, parse_version

NEEDED_MODULES = (
    *("_asyncio", "_bz2", "_codecs_cn", "_contextvars", "_csv", "_ctypes", "_hashlib", "_lzma", "_multibytecodec"),
    *("_posixsubprocess", "_socket", "_ssl", "_struct", "binascii", "fcntl", "math", "mmap", "pyexpat", "resource"),
    *("select", "unicodedata", "zlib"),
)
"""The compiled modules that we or our dependencies import, and that a build can leave out."""
_OLDEST = (3, 11)
_LEFT_OUT = shutil.ignore_patterns("__pycache__", "*.a", "test", "idlelib", "site-packages")


class CPython:
    def __init__(self, source: Path, root: Path) -> None:
        """Copies a folder, or unpacks an archive, to `root`."""
        if not source.exists():
            raise UnfitError(f"{source} does not exist")
        folder = source if source.is_dir() else _unpacked(source, root.with_name("unpacked"))
        found = [path for depth in ("", "*/", "*/*/") for path in folder.glob(f"{depth}lib/python3.*[0-9]/os.py")]
        landmarks = [path for path in found if not path.parent.is_symlink()]  # conda links python3.1 to python3.11.
        if len(landmarks) != 1:
            raise UnfitError(
                f"{source} must hold one CPython with its lib/python3.N/os.py, and not a virtual environment"
            )
        home, name = landmarks[0].parents[2], landmarks[0].parent.name
        if not (home / "bin" / name).is_file():
            raise UnfitError(f"{source} has no bin/{name}")
        self.version = parse_version(name.removeprefix("python"))
        self.root, self._program, self._library = root, root / "bin" / name, root / "lib" / name
        self._program.parent.mkdir(parents=True)
        shutil.copy(home / "bin" / name, self._program)
        shutil.copytree(home / "lib", root / "lib", symlinks=True, ignore=_LEFT_OUT)
        self.licences = {name: path.read_bytes() for name, path in _licences(folder, home) if path.is_file()}
        shutil.rmtree(root.with_name("unpacked"), ignore_errors=True)

    def check(self, target: Target) -> set[str]:
        """Returns the system's libraries that it uses."""
        try:
            binaries, foreign = self._binaries()
        except ELFError:
            raise UnfitError("the CPython is not a build for Linux") from None
        reasons = [*self._faults(target), *target.misfits({self._name(path): each for path, each in binaries.items()})]
        if lacking := sorted(foreign - GLIBC_LIBRARIES - OTHER_LIBRARIES):
            reasons.append(f"it is not relocatable: it needs {', '.join(lacking)}, and finds none by way of $ORIGIN")
        if lacking := [
            name for name in NEEDED_MODULES if name not in self._built_in(binaries) and not self._files(name)
        ]:
            reasons.append(f"it lacks the modules {', '.join(lacking)}")
        if reasons:
            raise UnfitError(*(f"the CPython does not fit: {reason}" for reason in reasons))
        return foreign

    def _faults(self, target: Target) -> Iterator[str]:
        if self.version < _OLDEST:
            yield f"it is {dotted(self.version)}, and {dotted(_OLDEST)} or later is needed"
        elif self.version != target.python:
            yield f"it is {dotted(self.version)}, and {dotted(target.python)} was asked for"
        if not (self._library / "venv/__init__.py").exists():
            yield "it lacks the module venv"
        if not self.licences:
            yield "it has no licence file"
        if level := re.search(r"-march=(x86-64-v[234])", self._build_settings()):
            yield f"it is built for {level[1]}: take the build for plain x86_64"
        for path in sorted(self.root.rglob("*")):
            if path.is_symlink() and not path.resolve().is_relative_to(self.root.resolve()):
                yield f"it is not relocatable: {self._name(path)} is a link to {path.readlink()}"

    def _binaries(self) -> tuple[dict[Path, Binary], set[str]]:
        """The program, the needed modules and the libraries that they bring along; and those that they do not."""
        binaries: dict[Path, Binary] = {}
        foreign: set[str] = set()
        waiting = [*(path for name in NEEDED_MODULES for path in self._files(name)), self._program]
        while waiting:
            if (path := waiting.pop()) in binaries:
                continue
            with path.open("rb") as file:
                binary = binaries[path] = Binary.read(file)
            for name in binary.libraries:
                if found := self._find(name, path, binary):
                    waiting.append(found)
                elif not any(name == loaded.name for loaded in binaries):
                    foreign.add(name)
        return binaries, foreign

    def _find(self, name: str, user: Path, binary: Binary) -> Path | None:
        for place in [name] if "/" in name else [f"{folder}/{name}" for folder in binary.search_path]:
            if origin := re.match(r"\$ORIGIN|\$\{ORIGIN}", place):
                path = Path(os.path.normpath(f"{user.parent}{place[origin.end() :]}"))
                if path.is_relative_to(self.root) and path.is_file():
                    return path
        return None

    def _files(self, module: str) -> list[Path]:
        return list(self._library.glob(f"lib-dynload/{module}.*so"))

    def _built_in(self, binaries: dict[Path, Binary]) -> set[str]:
        """A build may hide their symbols, so its own record counts too."""
        cores = [path for path in binaries if path == self._program or path.name.startswith("libpython")]
        names = {name.decode() for path in cores for name in re.findall(rb"PyInit_(\w+)\0", path.read_bytes())}
        return names | (self._setting("MODBUILT_NAMES") - self._setting("MODSHARED_NAMES"))

    def _setting(self, name: str) -> set[str]:
        strings = re.search(rf"""['"]{name}['"]:((?:\s*['"][^'"]*['"])+)""", self._build_settings())
        return set(re.findall(r"\w+", strings[1])) if strings else set()

    def _build_settings(self) -> str:
        return "".join(path.read_text("utf-8") for path in self._library.glob("_sysconfigdata_*.py") if path.is_file())

    def _name(self, path: Path) -> str:
        return str(path.relative_to(self.root))


def _licences(folder: Path, home: Path) -> Iterator[tuple[Path, Path]]:
    """Each with its name in the bundle."""
    for path in folder.rglob("*"):
        if re.match(r"LICEN[CS]E|COPYING|copyright", path.name) and "site-packages" not in path.parts:
            yield path.relative_to(folder), path
    for record in home.glob("conda-meta/*.json"):  # conda leaves those of the libraries in its cache.
        if package := json.loads(record.read_bytes()).get("extracted_package_dir"):
            texts = Path(package, "info/licenses")
            yield from ((record.stem / path.relative_to(texts), path) for path in texts.rglob("*"))


def _unpacked(archive: Path, folder: Path) -> Path:
    try:
        with tarfile.open(archive) as tar:
            tar.extractall(folder, **({"filter": "tar"} if hasattr(tarfile, "tar_filter") else {}))
    except (tarfile.TarError, EOFError):
        raise UnfitError(f"{archive} is not a whole .tar.gz or .tar.xz: unpack it, and name the folder") from None
    return folder
