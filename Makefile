PYTHON ?= python3
# More than there are cores, since most tests wait.
WORKERS ?= 6
FRAMES ?= 100000000
FAULTS ?= 1000
SEED ?= 484
SCRATCH ?= /var/tmp
ARCH ?= x86_64
BIN := .venv/bin
INSTALLED := .venv/.installed
DEV_INSTALLED := .venv/.dev-installed
BUNDLE_INSTALLED := .venv/.bundle-installed
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run demo bench soak test test-system lint format bundle wheels clean

run: $(INSTALLED) ## Start the daemon; CONFIG=file.toml for other settings than the defaults
	exec $(BIN)/lls-ingest run $(if $(CONFIG),--config $(CONFIG))

demo: $(INSTALLED) ## Run the daemon against a simulated storm, in a temporary directory
	$(BIN)/python scripts/demo.py

test: $(DEV_INSTALLED) ## WORKERS=0 runs one test at a time
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(PYTEST_FLAGS)

test-system: $(DEV_INSTALLED) wheels ## As root: the units under a real systemd, and the image
	$(BIN)/pytest --override-ini addopts=-ra $(PYTEST_FLAGS) tests/system

soak: $(DEV_INSTALLED) ## The tests' soak at length: FRAMES, FAULTS, SEED, SCRATCH; MINUTES ends it early
	@scratch=$$(mktemp -d "$(SCRATCH)/lls-soak.XXXXXX") || exit; echo "Working in $$scratch, which stays unless the soak passes"; \
	LLS_SOAK_FRAMES=$(FRAMES) LLS_SOAK_FAULTS=$(FAULTS) LLS_SOAK_SEED=$(SEED) LLS_SOAK_MINUTES=$(MINUTES) LLS_TESTS_PATIENCE_S=300 \
	$(BIN)/pytest --quiet --capture=no --tb=short --basetemp "$$scratch/run" $(PYTEST_FLAGS) tests/soak/test_soak.py && rm -rf "$$scratch"

bench: $(DEV_INSTALLED) ## On an idle machine; ONLY="udp tcp" runs some parts
	$(BIN)/python -m benchmarks $(ONLY)

lint: $(DEV_INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(DEV_INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

bundle: $(BUNDLE_INSTALLED) ## One archive in dist/ for a server with no internet: ARCH, CPYTHON, SERVER_PYTHON, GLIBC
	$(BIN)/python -m bundle --arch '$(ARCH)' $(if $(CPYTHON),--cpython '$(CPYTHON)') \
		$(if $(SERVER_PYTHON),--python-version '$(SERVER_PYTHON)') $(if $(GLIBC),--glibc '$(GLIBC)')

wheels: $(BIN)/python ## A folder for scripts/install.sh and the image, on a machine like this one
	rm -rf wheels
	$(BIN)/python -m pip wheel --quiet --constraint constraints.txt --wheel-dir wheels '.[nats,parquet]'

clean:
	rm -rf .venv dist wheels

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "lls-ingest needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable .
	touch $@

$(BUNDLE_INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable '.[bundle]'
	touch $@ $(INSTALLED)

$(DEV_INSTALLED): pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@ $(INSTALLED) $(BUNDLE_INSTALLED)
