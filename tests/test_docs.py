"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.app.servers import serving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = re.compile(r"(http://)?(localhost|127\.0\.0\.1):8000")
# The other commands install things, start servers or run benchmarks.
RUNNABLE = re.compile(r"(curl|greekfire (price|calibrate|doctor|kernel))\b")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    for block in blocks(page, "sh"):
        # What follows a calibration reads the file that it wrote.
        for command in [block] if "calibrate" in block else re.split(r"\n(?=\w)", block):
            needs_a_server = command.startswith("curl") or "--url" in command
            if RUNNABLE.match(command) and (ADDRESS.search(command) or not needs_a_server):
                yield command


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


@pytest.mark.parametrize("command", cases(commands))
def test_a_command(command, url, desk):
    if "jq " in command and not shutil.which("jq"):
        pytest.skip("jq is not installed")
    script = 'set -eo pipefail; curl() { command curl --fail-with-body "$@"; }\n' + ADDRESS.sub(url, command)
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "event: error" not in done.stdout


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
