"""Schemathesis sends what the schema allows and what it forbids: each gets a documented answer, and none a 500."""

import subprocess
import sys

from tests.app.servers import metric, serving

CONFIG = """
# Its first answer takes long to work out, and the workbench's tests check it.
[[operations]]
include-path = "/v1/capabilities"
enabled = false

[checks]
enabled = false
not_a_server_error = { enabled = true, expected-statuses = ["2xx", "4xx", "503"] }
status_code_conformance.enabled = true
content_type_conformance.enabled = true
response_schema_conformance.enabled = true
"""


def test_generated_requests(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    options = "--seed 1 --max-examples 15 --phases examples,fuzzing --suppress-health-check all --no-shrink"
    with serving(max_path_steps=1e8, deadline_seconds=3) as client:
        run = subprocess.run(
            [sys.executable, "-m", "schemathesis.cli", "run", f"{client.base_url}/openapi.json", *options.split()],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert run.returncode == 0, run.stdout + run.stderr
        for status in ("200", "422"):
            assert metric(client, "greekfire_requests_total", route="/v1/price", status=status) > 0
