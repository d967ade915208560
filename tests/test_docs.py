"""The manual's examples run and print what it shows, and its links lead somewhere.

A `text` block right after an example is its output, in which `...` stands for what was trimmed.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from decimal import Decimal
from importlib import import_module
from itertools import dropwhile
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from distributed.cli import dask_scheduler

from greekfire.app.cli import main
from greekfire.app.settings import Settings
from tests.app.servers import serving
from tests.support import lacking, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ADDRESS = re.compile(r"(http://)?(localhost|127\.0\.0\.1):8000")
# The other commands install things, start servers or run benchmarks. They are run only as far as their arguments.
RUNNABLE = re.compile(r"(curl|greekfire (price|calibrate|risk|solve|exposure|doctor|kernel))\b")
PLAIN = re.compile(r"greekfire [^|&;<>$`*?~(){}]*")
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"({NUMBER})(?: ± ({NUMBER}))?|(\w+|\S)")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(page, language):
    """Each block, with the output that is shown for it."""
    return re.findall(
        rf"^```{language}\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", page.read_text(), re.DOTALL | re.MULTILINE
    )


def commands(page, *, runnable):
    """A block's output is that of its last command."""
    found = []
    for block, shown in examples(page, "sh"):
        *others, last = re.split(r"\n(?=\w)", block)
        found += [*((each, "") for each in others), (last, shown)]
    return [(command, shown) for command, shown in found if bool(RUNNABLE.match(command)) == runnable]


def agrees(shown, real):
    """Figures may differ by a unit of the last digit shown, or by the error shown, which may differ by half."""
    if shown[2] or real[2]:
        return shown == real
    value, error, real_value, real_error = (Decimal(each.replace(",", "") or 0) for each in (*shown[:2], *real[:2]))
    digit = value.as_tuple().exponent
    room = max(error, Decimal(10) ** digit if digit else 0)
    return abs(real_value - value) <= room and (not error or abs(real_error - error) <= error / 2)


def shows(shown, output):
    real, start = TOKEN.findall(output), 0
    for piece in map(TOKEN.findall, shown.split("...")):
        places = range(start, len(real) - len(piece) + 1)
        found = next((k for k in places if all(map(agrees, piece, real[k : k + len(piece)]))), None)
        if found is None:
            return False
        start = found + len(piece)
    return True


def run_in_shell(command):
    for program in ("bash", "curl") if "curl" in command else ("bash",):
        if not shutil.which(program):
            lacking(program)
    script = 'set -eo pipefail; curl() { command curl --fail-with-body "$@"; }\n' + command
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, command + done.stdout + done.stderr
    return done.stdout


def run_in_process(command):
    _, *arguments = shlex.split(command.replace("\\\n", ""), comments=True)
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, command + done.output
    return done.stdout


def run_python(page, url, capsys):
    names = {}
    for block, shown in examples(page, "python"):
        exec(ADDRESS.sub(url, block), names)
        output = capsys.readouterr().out
        assert shows(shown, output), output
    return names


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


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("total 1,204.51 ± 0.12 ... used 85", True),
        ("... 1,204.6 ... 85", True),
        ("total 1,204.31", False),
        ("total -1,204.58", False),
        ("total 1,204.58 ± 0.012", False),
        ("used 84", False),
        ("total 1,204.58 used", False),
        ("used ... total", False),
    ],
)
def test_a_shown_output_may_only_be_rounded_and_trimmed(shown, expected):
    assert shows(shown, "total  1,204.58 ± 0.11\nquotes used 85") == expected


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, runnable=True)], ids=lambda page: page.stem)
def test_the_commands_of_a_page(page, url, desk):
    for command, shown in commands(page, runnable=True):  # One may read the file that another wrote.
        # A process takes seconds to start, so only the README's commands and those that need a shell get one.
        is_plain = page.stem != "README" and PLAIN.fullmatch(command)
        output = (run_in_process if is_plain else run_in_shell)(ADDRESS.sub(url, command))
        assert "event: error" not in output
        assert shows(shown, output), output


@pytest.mark.parametrize("command", cases(lambda page: (each for each, _ in commands(page, runnable=False))))
def test_the_arguments_of_a_command_that_cannot_finish_here(command):
    words = list(dropwhile(lambda word: "=" in word, shlex.split(command, comments=True)))
    match words:
        case ["make", target]:
            subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True, capture_output=True)
        case ["pip", "install", requirement]:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert requirement in {".", *(f".[{extra}]" for extra in extras)}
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
        case ["python", "-m", module, *arguments]:  # It may import a peer that only `make bench` installs.
            source = (ROOT / module.replace(".", "/")).with_suffix(".py").read_text()
            for word in (each for each in arguments if not each.isdecimal()):
                assert f'add_argument("{word}"' in source or f"def {word}(" in source
        case _:
            pytest.fail(f"no test knows {command}")


@pytest.mark.parametrize("script", cases(scripts))
def test_a_script(script):
    assert 1 < run(script, paths=1024).price.value < 200


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.stem not in ("architecture", "tutorial")],
    ids=lambda page: page.stem,
)
def test_a_page_of_python(page, url, desk, capsys):
    assert len(run_python(page, url, capsys)) > 1


def test_the_tutorial_hedges_its_book(url, desk, capsys):
    names = run_python(ROOT / "docs/tutorial.md", url, capsys)
    before, after = names["before"], names["after"]
    assert all(trade.figures for trade in (*before.trades, *after.trades))
    assert abs(after.total["delta.ACME"].value) < 1 < 1000 < before.total["delta.ACME"].value
    open_vega, hedged_vega = (
        sum(abs(cell.value) for row in report.buckets["vega.ACME"] for cell in row) for report in (before, after)
    )
    assert hedged_vega < 0.02 * open_vega
    assert len(before.scenarios) == 4
    for was, now in zip(before.scenarios, after.scenarios, strict=True):
        assert abs(now.change.value) < 0.1 * abs(was.change.value), now.name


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
