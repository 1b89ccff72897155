"""Makes one archive that installs lls-ingest on a server with no internet. `make bundle` runs it."""

import argparse
import hashlib
import re
import shutil
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

from bundle.cpython import CPython
from bundle.target import GLIBC_LIBRARIES, MACHINES, Target, UnfitError, Version, dotted, parse_version
from bundle.wheels import Wheel, gather

PROJECT = Path(__file__).resolve().parents[1]
FOLDERS = ("config", "docs", "installer", "systemd")
FILES = ("CHANGELOG.md", "README.md", "README.zh-CN.md")
INSTALL = """#!/bin/sh
# Run this as root. See docs/installing.md, or docs/zh/.
exec sh "$(dirname "$0")/installer/main.sh" "$@"
"""
ALIASES = {"x86-64": "x86_64", "amd64": "x86_64", "arm64": "aarch64"}


def fill(root: Path, options: argparse.Namespace) -> str:
    """Returns the bundle's name."""
    cpython = CPython(options.cpython.expanduser(), root / "python") if options.cpython else None
    target = Target(options.arch, options.python_version or (cpython.version if cpython else (3, 11)), options.glibc)
    libraries = cpython.check(target) - GLIBC_LIBRARIES if cpython else set()
    wheels = gather(PROJECT, target, root / "wheels")
    libraries = libraries.union(*(wheel.check(target) for wheel in wheels))
    (ours,) = (wheel for wheel in wheels if wheel.name == "lls-ingest")

    for name in FOLDERS:
        shutil.copytree(PROJECT / name, root / name, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for name in FILES:
        shutil.copy(PROJECT / name, root)
    write(root / "install.sh", INSTALL.encode()).chmod(0o755)
    write(root / "target", f"glibc {dotted(target.glibc)}\nlibraries {' '.join(sorted(libraries))}\n".encode())
    write_licences(root / "licences", [wheel for wheel in wheels if wheel is not ours], cpython)
    files = sorted(path for path in root.rglob("*") if path.is_file())
    write(root / "SHA256SUMS", "".join(checksum_line(path, root) for path in files).encode())
    return f"lls-ingest-{ours.version}-{target.arch}" + ("" if cpython else f"-needs-python{dotted(target.python)}")


def write_licences(folder: Path, wheels: list[Wheel], cpython: CPython | None) -> None:
    rows = ["# Licences of what the bundle holds", "", "| Package | Version | Licence |", "| --- | --- | --- |"]
    for wheel in wheels:
        if not (texts := wheel.licences()):
            raise UnfitError(f"{wheel.path.name} holds no licence")
        for name, text in texts.items():
            write(folder / wheel.name / re.sub(r"^[^/]+\.dist-info/(licenses/)?", "", name), text)
        rows.append(f"| [{wheel.name}]({wheel.name}) | {wheel.version} | {wheel.licence_name()} |")
    if cpython:
        for path, text in cpython.licences.items():
            write(folder / "cpython" / path, text)
        rows.append(f"| [CPython](cpython) | {dotted(cpython.version)} | PSF-2.0, and those of its libraries |")
    write(folder / "README.md", "\n".join([*rows, ""]).encode())


def write(path: Path, content: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def checksum_line(path: Path, root: Path) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.relative_to(root).as_posix()}\n"


def pack(root: Path, name: str, folder: Path) -> Path:
    def as_roots(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.uid, member.gid, member.uname, member.gname = 0, 0, "root", "root"
        member.mtime = 10**9  # tar complains of times that lie ahead of a server's clock.
        member.mode = 0o755 if member.mode & 0o100 else 0o644
        return member

    archive, part = folder / f"{name}.tar.gz", root.with_name("archive")
    with tarfile.open(part, "w:gz", compresslevel=6) as tar:
        tar.add(root, name, filter=as_roots)
    part.replace(archive)
    write(folder / f"{archive.name}.sha256", checksum_line(archive, folder).encode())
    return archive


def version_from(least: Version) -> Callable[[str], Version]:
    def version(text: str) -> Version:
        if (given := parse_version(text)[:2]) < least or given[0] != least[0]:
            raise argparse.ArgumentTypeError(f"write a version such as {dotted(least)}, and none below it")
        return given

    return version


def main() -> None:
    parser = argparse.ArgumentParser("make bundle", description=__doc__)
    parser.add_argument("--arch", type=lambda name: ALIASES.get(name, name), choices=MACHINES, default="x86_64")
    parser.add_argument("--cpython", type=Path, help="A relocatable CPython: a folder, or a .tar.gz.")
    parser.add_argument("--python-version", type=version_from((3, 11)), help="The server's, without --cpython.")
    parser.add_argument("--glibc", type=version_from((2, 28)), default=(2, 28), help="The oldest among the servers.")
    parser.add_argument("--into", type=Path, default=Path("dist"))
    options = parser.parse_args()
    options.into.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.into.resolve()) as scratch:
        root = Path(scratch, "bundle")
        try:
            archive = pack(root, fill(root, options), options.into)
        except UnfitError as error:
            sys.exit("\n".join(f"error: {reason}" for reason in error.args))
    print(f"Made {archive} and its .sha256, for glibc {dotted(options.glibc)} or later.")
    if not options.cpython:
        print("It holds no Python. For a server that lacks this version, add CPYTHON=: see docs/installing.md.")


if __name__ == "__main__":
    main()
