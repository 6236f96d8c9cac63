import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.extended

ROOT = Path(__file__).parents[1]
PACKAGES = {"csmc_gym", "csmc_baselines", "csmc_agents", "csmc_cli"}
# Runs the command from the unpacked wheel, as if torch and SB3 were not installed.
WITHOUT_TORCH = """
import sys
sys.modules["torch"] = sys.modules["stable_baselines3"] = None
import csmc_cli, csmc_gym
assert csmc_gym.__file__.startswith(sys.argv.pop(1))
csmc_cli.main()
"""


def test_the_wheel_works_outside_the_checkout_without_torch(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], check=True, capture_output=True
    )
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {folder.name for folder in site.iterdir() if folder.suffix != ".dist-info"} == PACKAGES
    assert all((site / package / "py.typed").exists() for package in PACKAGES)

    def run(*arguments):
        command = [sys.executable, "-c", WITHOUT_TORCH, site, *arguments]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    cold, refused = run("compare", "VSI"), run("train", "VSI-cSMC-v0", "--out", "a")
    assert "vsi-d0" in cold.stdout
    assert "Compiling" in cold.stderr
    assert run("run", "VSI").stderr == ""
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "[train]" in refused.stderr
