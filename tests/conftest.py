import shutil
from pathlib import Path

import matplotlib
import pytest

from hivlib.cli import main

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]


@pytest.fixture
def shared():
    """Other people's files, which are not part of the repository."""
    folder = ROOT.parent / "shared"
    if not (folder / "sbml").is_dir():
        pytest.skip("third-party SBML and country files are not at ../shared")
    return folder


@pytest.fixture
def run(capsys):
    """The command, in this process: its status, standard output and standard error."""

    def command(*arguments):
        status = main([str(x) for x in arguments])
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def chromium():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if path is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )
        yield browser
        browser.close()
