"""The kind of server that a bundle is for, and whether a binary runs on it."""

import re
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, Self

from elftools.elf.elffile import ELFFile
from packaging import tags

Version = tuple[int, ...]

MACHINES = {"x86_64": "EM_X86_64", "aarch64": "EM_AARCH64"}
GLIBC_LIBRARIES = {"libc.so.6", "libdl.so.2", "libm.so.6", "libpthread.so.0", "librt.so.1", "libutil.so.1"}
GLIBC_LIBRARIES |= {"ld-linux-x86-64.so.2", "ld-linux-aarch64.so.1"}
OTHER_LIBRARIES = {"libcrypt.so.1", "libgcc_s.so.1", "libstdc++.so.6", "libz.so.1"}
"""What else a server may be asked to have. The installer looks for those that the bundle uses."""


class UnfitError(Exception):
    """Its arguments are the reasons why no bundle can be made."""


def parse_version(text: str) -> Version:
    return tuple(map(int, text.split(".")))


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


class Binary(NamedTuple):
    machine: str
    glibc: Version
    """The latest version among the symbols that it needs."""
    libraries: list[str]
    search_path: list[str]

    @classmethod
    def read(cls, file: BinaryIO) -> Self:
        elf = ELFFile(file)
        entries = [tag for section in elf.iter_sections("SHT_DYNAMIC") for tag in section.iter_tags()]
        needs = [need for section in elf.iter_sections("SHT_GNU_verneed") for need in section.iter_versions()]
        glibcs = [re.fullmatch(r"GLIBC_([\d.]+)", each.name) for _, versions in needs for each in versions]
        paths = [getattr(tag, "runpath", None) or getattr(tag, "rpath", "") for tag in entries]
        return cls(
            elf["e_machine"],
            max((parse_version(match[1]) for match in glibcs if match), default=()),
            [tag.needed for tag in entries if tag["d_tag"] == "DT_NEEDED"],
            [folder for path in paths if path for folder in path.split(":")],
        )


@dataclass(frozen=True)
class Target:
    arch: str
    python: Version
    glibc: Version

    def platforms(self) -> list[str]:
        """pip does not take a later manylinux tag to include the earlier ones."""
        names = [f"manylinux_2_{minor}" for minor in range(self.glibc[1], 4, -1)]
        return [f"{name}_{self.arch}" for name in (*names, "manylinux2014", "manylinux2010", "manylinux1")]

    def tags(self) -> set[tags.Tag]:
        name = "cp{}{}".format(*self.python)
        return {
            *tags.cpython_tags(self.python, [name], self.platforms()),
            *tags.compatible_tags(self.python, name, self.platforms()),
        }

    def markers(self) -> dict[str, str]:
        """pip would judge a dependency's conditions by the build machine."""
        return {
            "implementation_name": "cpython",
            "implementation_version": f"{dotted(self.python)}.0",
            "os_name": "posix",
            "platform_machine": self.arch,
            "platform_python_implementation": "CPython",
            "platform_system": "Linux",
            "python_full_version": f"{dotted(self.python)}.0",
            "python_version": dotted(self.python),
            "sys_platform": "linux",
        }

    def misfits(self, binaries: dict[str, Binary]) -> list[str]:
        """The worst of each kind."""
        reasons = [
            f"{name} is for {binary.machine.removeprefix('EM_').lower()}, not {self.arch}"
            for name, binary in binaries.items()
            if binary.machine != MACHINES[self.arch]
        ][:1]
        name = max(binaries, key=lambda name: binaries[name].glibc, default=None)
        if name and (needed := binaries[name].glibc) > self.glibc:
            reasons.append(
                f"{name} needs glibc {dotted(needed)}, and the target has {dotted(self.glibc)} "
                f"(if all your servers have more, say GLIBC={dotted(needed)})"
            )
        return reasons
