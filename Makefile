PYTHON ?= python3
BIN := .venv/bin
PACKAGES := codec channel nodes lab dashboard cli
C_SOURCES := $(shell find $(PACKAGES) -name '*.[ch]')
BUILD_LOG := .venv/build.log

configured = $$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_config_var("$(1)"))')
CAN_COMPILE = [ "$$(uname)" = Linux ] && $${CC:-$(call configured,CC)} -fsyntax-only \
	-I "$(call configured,INCLUDEPY)" -include Python.h -x c /dev/null 2>/dev/null

# The tests start hundreds of processes, each of which would compile Burstline again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest
WORKERS ?= auto
IN_PARALLEL := -n $(WORKERS) --dist worksteal

.PHONY: demo test test-long test-system test-install test-docker lint bench

demo: .venv/installed
	$(BIN)/burstline demo

# These use no TLS, and reading the CA certificates is much of a metrics server's start.
test: .venv/installed-test
	SSL_CERT_FILE=/dev/null $(PYTEST) $(IN_PARALLEL) -m "not (long or system or install or docker)"

test-long: .venv/installed-test
	SSL_CERT_FILE=/dev/null $(PYTEST) $(IN_PARALLEL) -m "long and not (system or install)"

test-system: .venv/installed-test
	SSL_CERT_FILE=/dev/null $(PYTEST) $(IN_PARALLEL) -m "system and not install"

test-install: .venv/installed-test
	$(PYTEST) $(IN_PARALLEL) -m install

test-docker: .venv/installed-test
	$(PYTEST) -m docker tests/docker

# For instance: make bench BENCH="rates cpu --udpspeeder /path/to/speederv2"
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(BENCH)

# mypy and import-linter know a package by its folder's name, so they read the checkout through a link.
lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/mypy && ln -sfn "$(CURDIR)" .venv/mypy/burstline
	cd .venv/mypy && ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" burstline/*.py \
		$(addprefix burstline/,$(PACKAGES) benchmarks)
	cd .venv/mypy && ../bin/lint-imports --no-cache --no-logo --config "$(CURDIR)/pyproject.toml"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Burstline needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# The C is optional, so pip succeeds without it, and would leave the last build in its place.
.venv/installed: pyproject.toml $(C_SOURCES) | $(BIN)/pip
	@rm -f $@ && find $(PACKAGES) -name '*.so' -delete
	$(BIN)/pip install --verbose --editable . >$(BUILD_LOG) 2>&1 || { cat $(BUILD_LOG) >&2; exit 1; }
	@if grep -q 'building extension .* failed' $(BUILD_LOG); then \
		if $(CAN_COMPILE); then \
			grep -B1 -A3 error $(BUILD_LOG); \
			echo "The C parts did not compile: see $(BUILD_LOG). To do without them, add CC=false."; \
			exit 1; \
		fi; \
		echo "Note: some C parts were not built, so Python does their work, with more CPU."; \
		echo "They need Linux, a C compiler and Python's headers. Once you have those, delete $@."; \
	fi >&2
	touch $@

# Only what the extra lists, since pip would compile the C again for ".[$*]".
.venv/installed-%: pyproject.toml | .venv/installed
	@$(BIN)/python -c 'import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)["project"]["optional-dependencies"]["$*"], sep="\n")' <$< >.venv/$*.txt
	$(BIN)/pip install --quiet --requirement .venv/$*.txt
	touch $@
