# Each target sets up what it needs in .venv.
#   make serve                 start the service (PORT=9000 or HOST=... to change the address)
#   make serve EXTRAS=cuda13   the same with other extras; the default is cuda12 where there is an NVIDIA driver
#   make test                  run the tests
#   make quick                 run the quickest of them, in under a minute
#   make coverage              see how often the intervals hold the truth, over random contracts and markets
#   make bench                 compare the speed with other libraries
#   make lint                  check style, types, imports, the Dockerfile and the compose file

RECENT := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c '$(RECENT)' 2>/dev/null && echo $$p && break; done)
EXTRAS ?= $(if $(shell command -v nvidia-smi),cuda12)
BIN := .venv/bin
QUICK := $(addprefix tests/,core kernel simulation products/language products/test_identities.py api/files \
	api/test_units.py formulas/test_barriers.py engines/test_choice.py engines/test_tridiagonal.py \
	pipeline/test_pricer.py pipeline/test_settings.py)
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# zsh and some other shells export HOST, so only the command line may set the address.
given = $(if $(filter command line,$(origin $1)),$2 $($1))

.PHONY: serve test quick coverage bench lint
.PRECIOUS: .venv/installed-%

serve: .venv/installed-$(or $(EXTRAS),base)
	$(BIN)/greekfire serve $(call given,HOST,--host) $(call given,PORT,--port)

test: .venv/installed-dev
	$(PYTEST)

quick: .venv/installed-dev
	$(PYTEST) $(QUICK)

coverage: .venv/installed-dev
	$(BIN)/python -m tests.error_bars.sweep

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.compare

lint: .venv/installed-dev .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "greekfire needs Python 3.11 or later; install it, or set PYTHON=" >&2; exit 1; }
	@echo "Making a Python environment in .venv."
	$(PYTHON) -m venv .venv

.venv/installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing greekfire$(if $(filter-out base,$*), [$*]) in .venv. This happens once, and may take a few minutes."
	$(BIN)/pip install --disable-pip-version-check --editable ".$(if $(filter-out base,$*),[$*])"
	@touch $@
