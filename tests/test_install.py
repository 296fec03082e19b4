"""The packages as users get them, run outside the checkout.

Their dependencies are those already here. With ECGNOISE_TEST_INDEX=1, pip fetches the light one's anew.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import pytest
from killing import contents
from packaging.requirements import Requirement
from running import ROOT, SMALL

from ecgnoise import add_noise
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.io.write import write

PIP = (sys.executable, "-m", "pip", "--quiet")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-compile")
FETCHING = bool(os.environ.get("ECGNOISE_TEST_INDEX"))
LIGHT_COMMANDS = (
    "predict rhythm in --format csv",
    "screen in --format wfdb --out marks",
    "denoise in",
    "beats in",
    "harvest in --out noise",
    "corrupt in/a.hea --noise noise",
)


def checkout(folder):
    unbuilt = shutil.ignore_patterns("*.egg-info", "__pycache__", "build", "dist")
    for name in ("src", "lite"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=unbuilt)
    for name in ("pyproject.toml", "requirements.txt", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


def wheel(source):
    folder = source.parent / "wheels"
    subprocess.run([*PIP, "wheel", *OFFLINE[:-1], "--wheel-dir", folder, source], check=True)
    return next(folder.glob("*.whl"))


def sdist(source):
    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    # Away from the checkout, where no link leads anywhere.
    return Path(shutil.move(next(source.glob("dist/*.tar.gz")), source.parents[1]))


def git_address(source):
    if not shutil.which("git"):
        pytest.skip("needs git on PATH")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (("init", "-q"), ("add", "."), ("commit", "-qm", "All", "--no-gpg-sign")):
        subprocess.run([*git, *step], check=True)
    return f"git+{source.as_uri()}"


def files_in(package):
    paths = (path.relative_to(package) for path in package.rglob("*") if path.is_file())
    return {path for path in paths if "__pycache__" not in path.parts}


@pytest.mark.slow
def test_an_install_is_whole_and_runs_anywhere(tmp_path):
    """From git, of which pip makes a wheel, so that a file that git ignores is missed too."""
    site = tmp_path / "my sité"
    address = git_address(checkout(tmp_path / "source"))
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, address], check=True)
    assert files_in(site / "ecgnoise") == files_in(ROOT / "src" / "ecgnoise")

    def run(*words):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.check_output(words, env=environment, cwd=tmp_path, text=True)

    assert site in Path(run(sys.executable, "-c", "import ecgnoise; print(ecgnoise.__file__)")).parents
    assert "Macro F1" in run(site / "bin" / "ecgnoise", "train", "-m", *SMALL, "noise=bw,em")
    assert (tmp_path / "outputs" / "synthetic" / "report.html").exists()


def requirements_in(*files):
    lines = (line for file in files for line in file.read_text().splitlines())
    return {line for line in lines if line and not line.startswith("#")}


def test_both_packages_ask_for_the_same_versions_and_ship_the_same_kinds_of_file():
    whole, light = (tomllib.loads((one / "pyproject.toml").read_text()) for one in (ROOT, ROOT / "lite"))
    extras = {one for extra in whole["project"]["optional-dependencies"].values() for one in extra}
    asked = requirements_in(*(ROOT / "lite").glob("requirements*.txt"))
    assert asked <= requirements_in(ROOT / "requirements.txt") | extras
    assert light["tool"]["setuptools"]["package-data"] == whole["tool"]["setuptools"]["package-data"]
    for key in ("requires-python", "scripts", "license"):
        assert light["project"][key] == whole["project"][key]


def needed_by(requirements, found):
    """Return, by name, the installed packages that pip would fetch for these requirements."""
    for requirement in map(Requirement, requirements):
        wanted = not requirement.marker or requirement.marker.evaluate({"extra": ""})
        if wanted and (package := metadata.distribution(requirement.name)).name not in found:
            found[package.name] = package
            needed_by(package.requires or (), found)
    return found


def light_environment(folder, source):
    """Install the light package in a new environment, and return that environment's packages and bytes."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    if FETCHING:
        subprocess.run([*PIP, "--python", folder / "bin" / "python", "install", source], check=True)
    else:
        subprocess.run(
            [*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", folder, source], check=True
        )
    assert files_in(site / "ecgnoise") == files_in(ROOT / "src" / "ecgnoise")
    (ours,) = metadata.distributions(name="ecgnoise-lite", path=[str(site)])
    packages = needed_by(ours.requires, {}) if not FETCHING else {}
    for package in packages.values():
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))
    size = sum(
        Path(at, name).stat().st_size for at, _, names in os.walk(site, followlinks=True) for name in names
    )
    return {one.name for one in metadata.distributions(path=[str(site)])}, size


def light_from_git(source):
    return f"{git_address(source)}#subdirectory=lite"


def light_wheel(source):
    return wheel(sdist(source / "lite"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecgnoise.errors.EcgNoiseWarning")
@pytest.mark.parametrize("packed", [light_from_git, light_wheel])
def test_the_light_install_is_small_and_gives_what_the_whole_one_does(
    ecgnoise, tmp_path, monkeypatch, packed
):
    packages, size = light_environment(tmp_path / "env", packed(checkout(tmp_path / "source")))
    assert size <= 600e6
    assert not {"torch", "ecgnoise"} & packages
    record = simulate("AF", 0, 30)
    for place in ("whole", "light"):
        for ending in ("hea", "edf", "csv"):
            write(
                replace(record, signal=add_noise(record.signal, 250, "awgn", 10)),
                tmp_path / place / f"in/a.{ending}",
            )
    monkeypatch.chdir(tmp_path / "whole")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    (program,) = (tmp_path / "env" / "bin").glob("ecgnoise")

    def light(words):
        command = [tmp_path / "env" / "bin" / "python", program, *words.split()]
        return subprocess.run(command, cwd=tmp_path / "light", text=True, capture_output=True)

    # The two installs have the same files, so one of them is enough for the rest.
    for words in LIGHT_COMMANDS if packed is light_from_git else LIGHT_COMMANDS[:1]:
        found = light(words)
        assert not found.returncode, found.stderr
        assert found.stdout.splitlines() == ecgnoise(*words.split()).out.splitlines()
    made = (contents(tmp_path / place) for place in ("whole", "light"))
    whole, own = (
        {name: one for name, one in files.items() if name.endswith((".dat", ".noise"))} for files in made
    )
    assert own == whole
    found = light("train")
    assert found.returncode == 1
    assert re.fullmatch(r'Error: This needs .* run `pip install "ecgnoise-lite\[\w+\]"`\.\n', found.stderr)
