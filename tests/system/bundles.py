"""Making a bundle, with Debian's CPython in it, and carrying it to a machine."""

import shutil
import sys

from tests.support.process import ROOT
from tests.system.host import sh

UNPACKED = "/root/雷电 安装包"
INSTALL = f"{UNPACKED}/install.sh"
_LIBRARIES = {
    "libbz2-1.0": ["libbz2.so.1.0"],
    "libexpat1": ["libexpat.so.1"],
    "libffi8": ["libffi.so.8"],
    "liblzma5": ["liblzma.so.5"],
    "libssl3": ["libssl.so.3", "libcrypto.so.3"],
}


def relocate_cpython(debian, home):
    """Debian's, with the libraries that it needs beside it. The root may be for another processor."""
    library = home / "lib/python3.11"
    shutil.copytree(
        debian / "usr/lib/python3.11", library, ignore=shutil.ignore_patterns("sitecustomize.py", "config-*")
    )
    (home / "bin").mkdir()
    sh("patchelf", "--set-rpath", "$ORIGIN/../lib", shutil.copy(debian / "usr/bin/python3.11", home / "bin"))
    sh("patchelf", "--set-rpath", "$ORIGIN/../..", *library.glob("lib-dynload/*.so"))
    for package, names in _LIBRARIES.items():
        (home / "share" / package).mkdir(parents=True)
        shutil.copy(debian / "usr/share/doc" / package / "copyright", home / "share" / package)
        for name in names:
            found = next(path for lib in ("usr/lib", "lib") for path in debian.glob(f"{lib}/*-linux-gnu/{name}"))
            sh("patchelf", "--set-rpath", "$ORIGIN", shutil.copy(found, home / "lib"))
    return home


def make_bundle(folder, *options, status=0):
    return sh("env", "--chdir", ROOT, sys.executable, "-m", "bundle", f"--into={folder}", *options, status=status)


def unpack(bundle, machine):
    """As a careful root does, where the service can see nothing."""
    shutil.copy(bundle, machine.root / "root/bundle.tar.gz")
    unpacking = 'tar -xzf /root/bundle.tar.gz --no-same-permissions --strip-components=1 -C "$0"'
    machine.run("sh", "-c", f'umask 077 && mkdir "$0" && {unpacking}', UNPACKED)


def install(machine, *arguments, script=INSTALL, variables=(), status=0):
    return machine.run("env", *variables, "sh", "-c", 'umask 077 && exec "$@"', "sh", script, *arguments, status=status)
