PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/installed
	$(BIN)/burstline demo

test: .venv/installed-test
	$(BIN)/pytest -n 3

# For instance: make bench BENCH="rates cpu --udpspeeder /path/to/speederv2"
bench: .venv/installed-bench
	$(BIN)/python -m benchmarks $(BENCH)

# mypy and import-linter know a package by its folder's name, so they read the checkout through a link.
lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/mypy && ln -sfn "$(CURDIR)" .venv/mypy/burstline
	cd .venv/mypy && ../bin/mypy --config-file "$(CURDIR)/pyproject.toml" burstline/*.py \
		$(addprefix burstline/,codec channel nodes lab dashboard cli benchmarks)
	cd .venv/mypy && ../bin/lint-imports --no-cache --no-logo --config "$(CURDIR)/pyproject.toml"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Burstline needs Python 3.11 or later: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed
