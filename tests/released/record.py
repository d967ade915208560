"""Records a release. Install it in an environment of its own, serve it, and with that environment's Python run

python -P tests/released/record.py http://127.0.0.1:8000 COMMIT
"""

import json
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from runpy import run_path

import httpx

HERE = Path(__file__).parent


def write(file, sections):
    """An entry to a line, so that a change can be read."""

    def lines(entries):
        if isinstance(entries, list):
            return "[\n" + ",\n".join(map(json.dumps, entries)) + "\n]"
        pairs = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in entries.items())
        return "{\n" + ",\n".join(pairs) + "\n}"

    text = ",\n".join(f"{json.dumps(title)}: {lines(entries)}" for title, entries in sections.items())
    file.write_text("{\n" + text + "\n}\n")


def record(client, folder):
    folder.mkdir(exist_ok=True)
    cases = run_path(HERE / "cases.py")
    app = "greekfire.app" if find_spec("greekfire.app") else "app"
    main = import_module(f"{app}.cli").main
    settings = import_module(f"{app}.settings").Settings
    describe = run_path(HERE / "interface.py")["describe"]
    write(folder / "interface.json", describe(client.get("/openapi.json").json(), main, settings))

    answers = {name: client.post("/v1/price", json=request).json() for name, request in cases["PRICES"].items()}
    assert not (refused := {name: answer for name, answer in answers.items() if "detail" in answer}), refused
    echoes = {name: answer["simulation"] for name, answer in answers.items()}
    figures = {name: cases["figures"](answer) for name, answer in answers.items()}
    write(folder / "answers.json", {"echoes": echoes, "figures": figures})
    unseen = [
        code for code, request in cases["WARNINGS"].items() if code not in cases["warning_codes"](client, request)
    ]
    assert not unseen, unseen


if __name__ == "__main__":
    record(httpx.Client(base_url=sys.argv[1], timeout=600, trust_env=False), HERE / sys.argv[2])
