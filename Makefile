# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
OLDEST ?= .venv-oldest
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-oldest lint bench reproduce

demo: $(VENV)/core
	$(BIN)/jaxpbo run

test: $(VENV)/dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow'

test-slow: $(VENV)/dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# Each dependency at its lower bound, on the tests that use it most. This needs Python 3.11.
test-oldest: $(OLDEST)/ready
	$(OLDEST)/bin/pytest -n 2 --dist worksteal -m 'not slow' tests/cli tests/results tests/_io \
		tests/sheets/test_exports.py tests/study/page

$(OLDEST)/ready: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	sed -n '/^dependencies/,/^dev/p' $< | grep -oE '[a-z]+>=[0-9.]+' | sed 's/>=/==/' > $(OLDEST)/pins
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/pins --editable '.[dev,web]'
	touch $@

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY names experiments, DATA is the folder with the Sushi and Candy files, OUT takes the pages,
# and QUICK=1 only checks that everything runs.
reproduce: $(VENV)/tfp
	$(BIN)/python -m experiments.papers $(ONLY) $(if $(QUICK),--quick) \
		$(if $(DATA),--data-dir "$(DATA)") $(if $(OUT),--out "$(OUT)")

# FLAGS go to the benchmark, such as --problems hartmann3 or --before with an earlier checkout.
bench: $(VENV)/core $(PEERS)/ready
	$(BIN)/python -m experiments.benchmarks speed --peers $(PEERS)/bin/python $(FLAGS)

$(PEERS)/ready:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install --quiet torch==2.13.0
	$(PEERS)/bin/pip install --quiet botorch optuna-dashboard glis==2.0.2 pyDOE==0.3.8 pyswarm==0.6 rdata choix evalica --editable .
	touch $@

$(VENV)/core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/tfp: $(VENV)/core
	$(BIN)/pip install --quiet --editable '.[tfp]'
	touch $@

$(VENV)/dev: $(VENV)/core
	$(BIN)/pip install --quiet --editable '.[dev,tfp,web]'
	touch $@
