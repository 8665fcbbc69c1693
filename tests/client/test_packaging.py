"""The plugins that carry a copy of the library, built and run without sfcd."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
WITHOUT_SFCD = """
import runpy, sys
sys.modules["orchestrator"] = None
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


def build(source, target):
    command = [sys.executable, "-m", "hatchling", "build", "--target", target]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    (built,) = (source / "dist").glob("*.whl" if target == "wheel" else "*.tar.gz")
    return built


@pytest.mark.parametrize("plugin", ["agent", "openflow"])
def test_a_wheel_from_the_clone_or_the_sdist_runs_alone(plugin, tmp_path):
    for folder in f"plugins/{plugin}", "orchestrator/client":
        shutil.copytree(ROOT / folder, tmp_path / "clone" / folder, symlinks=True)
    source = tmp_path / "clone" / "plugins" / plugin
    assert not [path for path in source.rglob("*") if path.is_symlink()]
    with tarfile.open(build(source, "sdist")) as sdist:
        sdist.extractall(tmp_path / "sdist", filter="data")
    (unpacked,) = (tmp_path / "sdist").iterdir()
    with zipfile.ZipFile(build(source, "wheel")) as direct:
        names = sorted(direct.namelist())
    with zipfile.ZipFile(build(unpacked, "wheel")) as wheel:
        assert sorted(wheel.namelist()) == names
        wheel.extractall(site := tmp_path / "site")

    (metadata,) = site.glob("*.dist-info/METADATA")
    assert not re.search(r"Requires-Dist: sfcd", metadata.read_text())
    command = [sys.executable, "-c", WITHOUT_SFCD, f"sfcd_{plugin}", "--help"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    assert "--check" in subprocess.check_output(command, env=environment, text=True)


@pytest.mark.parametrize("plugin", ["agent", "openflow", "webhook"])
def test_a_wheel_has_the_licence(plugin, tmp_path):
    for folder in f"plugins/{plugin}", "orchestrator/client":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    with zipfile.ZipFile(build(tmp_path / "plugins" / plugin, "wheel")) as wheel:
        (name,) = (name for name in wheel.namelist() if name.endswith("/licenses/LICENSE"))
        assert wheel.read(name) == (ROOT / "LICENSE").read_bytes()
