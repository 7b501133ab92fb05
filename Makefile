# Each target sets up what it needs in a virtual environment of its own. PYTHON=... chooses the interpreter.
SUPPORTED = import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do $$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
TESTS ?= tests
# The longest tests are run apart: make test MARKS=slow
MARKS ?= not slow
# Wheels only, so that nothing needs a compiler. Hydra's parser and sdeint have no wheels, but are pure Python.
# qmctoolscl does need one, but only `make bench` installs it.
INSTALL = $(BIN)/python -m pip install --quiet --only-binary=:all: --no-binary=antlr4-python3-runtime,sdeint,qmctoolscl

.PHONY: install paper test lint bench figures

install: $(VENV)/.with-nothing

paper: install
	$(BIN)/rtm run study=paper

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m '$(MARKS)' $(TESTS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.with-peers
	$(BIN)/python workflows/benchmark.py

# The pictures in the README and the docs, and the tutorial's output and notebook.
figures: $(VENV)/.with-test
	$(BIN)/python workflows/tutorial.py
	for study in paper theorem work_precision rivals rough_rivals; do $(BIN)/rtm run study=$$study out=runs/figures/$$study.zarr || exit; done
	cp runs/figures/paper-report/convergence.png docs/images/paper.png
	cp runs/figures/theorem-report/rate-beta.png docs/images/theorem.png
	cp runs/figures/work_precision-report/work-precision.png docs/images/work-precision.png
	cp runs/figures/rivals-report/work-precision.png docs/images/rivals.png
	cp runs/figures/rough_rivals-report/work-precision.png docs/images/rough-rivals.png
	$(BIN)/rtm estimate study=rough_cost out=runs/figures/rough_cost.zarr
	cp runs/figures/rough_cost-report/cost.png docs/images/rough-cost.png
	cd runs/figures && sed -n '/^```yaml/,/^```/{/```/!p;}' ../../docs/what-step.md >neuron.yaml && \
	  sed -n '/^```sh/,/^```/{/```/!p;}' ../../docs/what-step.md | PATH=$(abspath $(BIN)):$$PATH sh -e
	cp runs/figures/both/values.png docs/images/what-step.png

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "rtm needs Python 3.11 to 3.14; install one, or name it: make PYTHON=..." >&2; exit 2; }
	$(PYTHON) -m venv $(VENV)

# One stamp for each optional extra of pyproject.toml. Some pinned versions have no wheel for an Intel Mac or an old
# glibc. A marker cannot see the glibc, so the pins are tried first, and then the ranges.
.PRECIOUS: $(VENV)/.with-%
$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); the first time takes a minute or so."
	@project='.$(subst [nothing],,[$*])'; \
	$(INSTALL) --constraint constraints.txt --editable "$$project" 2>$(VENV)/pinned.log || { \
	  echo "The versions in constraints.txt could not be installed; on an Intel Mac or an old Linux, some have no wheel."; \
	  echo "pip's reason is in $(VENV)/pinned.log. Taking the newest wheels that pyproject.toml allows instead."; \
	  $(INSTALL) --editable "$$project"; } >&2
	@$(BIN)/python -m compileall -q rtm
	@touch $@
