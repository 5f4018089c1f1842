PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
# Python compiles the few modules that it imports, and keeps them unless it is told not to.
COMPILE := $(if $(PYTHONDONTWRITEBYTECODE),--compile-bytecode)

.PHONY: demo test lowest lint docs benchmark

demo: .venv/installed
	$(BIN)/matheur solve example:energy --out results/demo

# Two tests hold both cores, so the libraries' idle threads must sleep and not spin.
test: .venv/installed-dev
	OPENBLAS_THREAD_TIMEOUT=4 OMP_WAIT_POLICY=passive $(BIN)/pytest -q -n 2

lowest: $(LOWEST)/installed
	PYTHONDONTWRITEBYTECODE= $(LOWEST)/bin/pytest -q --disable-warnings -p no:cacheprovider \
		tests/tracking/test_store.py tests/cli/test_arguments.py tests/model/test_rules.py \
		"tests/domains/test_examples.py::test_the_default_method_brackets_the_full_mip_s_optimum[transit]"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html, or for search run: $(BIN)/mkdocs serve"

benchmark: .venv/installed
	$(BIN)/python experiments/scoreboard.py quick --out results/benchmark

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/python -m pip install -q uv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install -q --python $(BIN)/python $(COMPILE) -e ".[dev]"
	touch .venv/installed $@

# The least version that we declare of each library, with the newest of whatever those need.
$(LOWEST)/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install -q --python $(LOWEST) --resolution lowest-direct -e . "pytest>=8.4"
	touch $@
