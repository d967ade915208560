"""`app`, `gpu` and `cpu_fallback` are imported only as parts of `greekfire`, and never in a circle."""

import ast
import json
import os
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("app", "gpu", "cpu_fallback")
SCRIPT = """
import json, pickle, sys
{before}
import greekfire
from greekfire.app.cli import main
from greekfire.app.cluster.tasks import describe_backend
from greekfire.app.service import create_app

create_app()
for backend in ("auto", "numpy"):
    greekfire.price(json.load(open("call.json")), simulation={{"backend": backend, "paths": 1024}})
main(["kernel", "call.json"], standalone_mode=False)
assert b"greekfire.app.cluster.tasks" in pickle.dumps(describe_backend)
assert {{"app", "gpu", "cpu_fallback"}}.intersection(sys.modules) <= set(globals())
import app, gpu, cpu_fallback
print(app.OWNER, gpu.OWNER, cpu_fallback.OWNER)
"""


def modules(*folders):
    paths = [path.relative_to(ROOT) for folder in folders for path in (ROOT / folder).rglob("*.py")]
    return {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in paths}


def imports(node, for_checkers):
    """Each as the module, with its leading dots, and the name taken from it."""
    if isinstance(node, ast.Import):
        return [(each.name, "") for each in node.names]
    if isinstance(node, ast.ImportFrom):
        return [("." * node.level + (node.module or ""), each.name) for each in node.names]
    is_skipped = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not for_checkers
    children = node.orelse if is_skipped else ast.iter_child_nodes(node)
    return [each for child in children for each in imports(child, for_checkers)]


@pytest.mark.parametrize("before", ["", "import app, gpu, cpu_fallback"], ids=["ours first", "theirs first"])
def test_a_users_files_of_the_same_names_and_ours_do_not_meet(tmp_path, before):
    for name in FOLDERS:
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'")
    call = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
    (tmp_path / "call.json").write_text(json.dumps({"contract": call, "market": {"spot": 100, "volatility": 0.2}}))
    (tmp_path / "script.py").write_text(SCRIPT.format(before=before))
    variables = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "__global__" in done.stdout
    assert done.stdout.endswith("user user user\n")


def test_no_file_imports_them_by_their_bare_names():
    """Within a folder, imports are relative. From outside it, they start with `greekfire.`."""
    bare = [
        (str(path), source)
        for path in modules(*FOLDERS, "greekfire", "benchmarks", "tests").values()
        for source, _ in imports(ast.parse((ROOT / path).read_bytes()), for_checkers=False)
        if source.partition(".")[0] in FOLDERS
    ]
    assert bare == []


def test_their_imports_form_no_circle():
    found, order = modules(*FOLDERS), TopologicalSorter()
    for module, path in found.items():
        for source, name in imports(ast.parse((ROOT / path).read_bytes()), for_checkers=True):
            source = resolve_name(source, ".".join(path.parent.parts))
            order.add(module, f"{source}.{name}" if f"{source}.{name}" in found else source)
    ordered = list(order.static_order())
    assert ordered.index("app.run") < ordered.index("app.cluster.client") < ordered.index("app.runner")


def test_the_librarys_imports_form_no_circle():
    found, order = modules("greekfire"), TopologicalSorter()
    for module, path in found.items():
        for source, name in imports(ast.parse((ROOT / path).read_bytes()), for_checkers=True):
            order.add(module, f"{source}.{name}" if f"{source}.{name}" in found else source)
    ordered = list(order.static_order())
    assert ordered.index("greekfire.simulation.driver") < ordered.index("greekfire.pipeline.pricer")
