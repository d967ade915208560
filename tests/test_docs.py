"""The manual's examples run, and its links lead somewhere."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from itertools import dropwhile, filterfalse
from pathlib import Path

import pytest
import yaml
from distributed.cli import dask_scheduler

from greekfire.app.cli import main
from greekfire.app.settings import Settings
from tests.app.servers import serving
from tests.support import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = re.compile(r"(http://)?(localhost|127\.0\.0\.1):8000")
# The other commands install things, start servers or run benchmarks. They are run only as far as their arguments.
RUNNABLE = re.compile(r"(curl|greekfire (price|calibrate|doctor|kernel))\b")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    for block in blocks(page, "sh"):
        # What follows a calibration reads the file that it wrote.
        yield from [block] if "greekfire calibrate" in block else re.split(r"\n(?=\w)", block)


def scripts(page):
    return [event for block in blocks(page, "json") if (event := json.loads(block)).get("type") == "script"]


def cases(find):
    return [pytest.param(each, id=f"{page.stem}-{k}") for page in PAGES for k, each in enumerate(find(page))]


@pytest.fixture(scope="module")
def url():
    with serving() as client:
        yield str(client.base_url).rstrip("/")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A folder with the files that the examples speak of."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "book.csv").write_text(blocks(ROOT / "docs/books.md", "csv")[0])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.mark.parametrize("command", cases(lambda page: filter(RUNNABLE.match, commands(page))))
def test_a_command(command, url, desk):
    script = 'set -eo pipefail; curl() { command curl --fail-with-body "$@"; }\n' + ADDRESS.sub(url, command)
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "event: error" not in done.stdout


@pytest.mark.parametrize("command", cases(lambda page: filterfalse(RUNNABLE.match, commands(page))))
def test_the_arguments_of_a_command_that_cannot_finish_here(command):
    words = list(dropwhile(lambda word: "=" in word, shlex.split(command, comments=True)))
    match words:
        case ["make", target]:
            subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", requirement]:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert requirement.strip(".[]") in extras
        case ["export", *_]:
            assert set(re.findall(r"GREEKFIRE_(\w+)=", command)) <= set(map(str.upper, Settings.model_fields))
        case ["docker", "compose", "up", *services]:
            assert set(services) <= yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].keys()
        case ["dask", "scheduler", *arguments]:
            dask_scheduler.main.make_context("scheduler", arguments)
        case ["greekfire", name, *arguments]:
            main.get_command(None, name).make_context(name, arguments)
        case ["python", "-m", module]:
            assert callable(import_module(module).main)
        case _:
            pytest.fail(f"no test knows {command}")


@pytest.mark.parametrize("script", cases(scripts))
def test_a_script(script):
    assert 1 < run(script, paths=1024).price.value < 200


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem != "architecture"],
    ids=lambda page: page.stem,
)
def test_a_page_of_python(page, url, desk):
    names = {}
    for block in blocks(page, "python"):
        exec(ADDRESS.sub(url, block), names)
    assert len(names) > 1


def test_the_example_chain_is_what_its_script_prints():
    made = subprocess.run([sys.executable, ROOT / "examples/make_chain.py"], capture_output=True, text=True, check=True)
    assert made.stdout == (ROOT / "examples/chain.csv").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
