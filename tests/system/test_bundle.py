"""What `make bundle` puts in, and what it refuses."""

import json
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

from bundle.cpython import CPython
from bundle.target import Target, UnfitError
from bundle.wheels import Wheel
from tests.support.process import ROOT
from tests.system.bundles import make_bundle
from tests.system.host import sh

ARCH = os.uname().machine
OTHER_ARCH = "aarch64" if ARCH == "x86_64" else "x86_64"


def test_bundle_holds_every_doc_a_licence_for_each_package_and_its_checksum(bundle):
    subprocess.run(["sha256sum", "--check", f"{bundle.name}.sha256"], cwd=bundle.parent, check=True)
    with tarfile.open(bundle) as tar:
        names = {name.partition("/")[2] for name in tar.getnames()}
    assert {str(path.relative_to(ROOT)) for path in (*ROOT.glob("docs/**/*"), *ROOT.glob("README*"))} <= names
    packages = {name[7:].split("-")[0].replace("_", "-").lower() for name in names if name.startswith("wheels/")}
    licensed = {name.split("/")[1] for name in names if name.startswith("licences/") and name.count("/") > 1}
    assert licensed == packages - {"lls-ingest"} | {"cpython"}
    assert {"nats-py", "nkeys", "pyarrow"} <= packages


def test_cpython_that_does_not_fit_is_refused_with_every_reason(cpython, tmp_path):
    unfit = shutil.copytree(cpython, tmp_path / "python")
    next(unfit.glob("lib/*/lib-dynload/_lzma.*")).unlink()
    (unfit / "lib/libssl.so.3").unlink()
    (unfit / "lib/python3.11/sitecustomize.py").symlink_to("/etc/python3.11/sitecustomize.py")
    options = f"--arch={OTHER_ARCH}", "--python-version=3.12", f"--cpython={unfit}"
    output = make_bundle(tmp_path / "dist", *options, status=1)
    reasons = f"not {OTHER_ARCH}", "3.12 was asked for", "the target has 2.28", "modules _lzma", "needs libssl.so.3"
    assert [reason for reason in (*reasons, "sitecustomize.py is a link") if reason not in output] == []
    assert list((tmp_path / "dist").iterdir()) == []


def test_conda_environment_is_taken_with_the_licences_in_its_cache(cpython, tmp_path):
    home, package = shutil.copytree(cpython, tmp_path / "environment"), tmp_path / "cache/openssl"
    (home / "lib/python3.1").symlink_to("python3.11")
    (package / "info/licenses").mkdir(parents=True)
    (package / "info/licenses/LICENSE.txt").write_text("Apache")
    (home / "conda-meta").mkdir()
    (home / "conda-meta/openssl-3.6.json").write_text(json.dumps({"extracted_package_dir": str(package)}))
    taken = CPython(home, tmp_path / "bundle/python")
    assert (taken.version, taken.licences[Path("openssl-3.6/LICENSE.txt")]) == ((3, 11), b"Apache")


def test_wheel_is_judged_by_its_tags_and_by_its_symbols(tmp_path):
    (numpy,) = (ROOT / "wheels").glob("numpy-*.whl")
    assert "libstdc++.so.6" in Wheel(numpy).check(Target(ARCH, (3, 11), (2, 28)))
    with pytest.raises(UnfitError, match="not for this target"):
        Wheel(numpy).check(Target(OTHER_ARCH, (3, 11), (2, 28)))
    (mislabelled := tmp_path / f"numpy-2.0-cp311-cp311-manylinux2014_{ARCH}.whl").symlink_to(numpy)
    with pytest.raises(UnfitError, match=r"needs glibc 2\.2"):
        Wheel(mislabelled).check(Target(ARCH, (3, 11), (2, 17)))


def test_bundle_for_the_other_processor_fits_glibc_2_28(tmp_path):
    make_bundle(tmp_path, f"--arch={OTHER_ARCH}")
    (archive,) = tmp_path.glob("*.tar.gz")
    assert "glibc 2.28\n" in sh("tar", "-xzOf", archive, "--wildcards", "*/target")
    compiled = [name for name in sh("tar", "-tzf", archive).split() if name.endswith(".whl") and "-any" not in name]
    assert {name.endswith(f"_{OTHER_ARCH}.whl") for name in compiled} == {True}
    archive.unlink()
