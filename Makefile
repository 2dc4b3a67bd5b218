PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: run test slow-test lint format reference docs agreement benchmark gauntlet bias-check mutants validation simulations lowest-test slurm-test

run: $(READY)
	$(BIN)/gaussmi run --example muscatine

test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --quiet -m "not slow"

slow-test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --quiet -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/snakemake --lint --configfile config/simulations/jolani-2014.yaml

format: $(READY)
	$(BIN)/ruff format .
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/snakefmt Snakefile workflow

reference: $(READY)
	$(BIN)/python tools/reference_pages.py

docs: .venv/docs-ready
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

.venv/docs-ready: envs/requirements-docs.txt $(READY)
	$(BIN)/pip install --quiet -r $<
	touch $@

agreement: $(READY)
	$(BIN)/python tools/agreement.py

# The targets below take longer, and need more than pip: see docs/speed.md and docs/cluster.md.
benchmark: $(READY)
	$(BIN)/python benchmarks/run.py

gauntlet: $(READY)
	OMP_NUM_THREADS=1 PYTHONPATH=tools $(BIN)/python -m gauntlet 1000

bias-check: $(READY)
	OMP_NUM_THREADS=1 PYTHONPATH=tools $(BIN)/python -m gauntlet.warned --first 1000 --plot docs/bias-check.png

# How many small changes to the statistics the tests catch. Options go in MUTANTS, as in MUTANTS=--help.
mutants: .venv/mutants/ready
	OMP_NUM_THREADS=1 PYTHONPATH=tools:.venv/mutants/packages $(BIN)/python -m mutants $(MUTANTS)

.venv/mutants/ready: tools/mutants/requirements.txt | $(READY)
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/mutants/packages -r $<
	touch $@

validation: $(READY)
	OMP_NUM_THREADS=1 PYTHONPATH=tools $(BIN)/python -m validation

simulations: $(READY)
	for design in config/simulations/*.yaml; do \
		$(BIN)/gaussmi simulate $$design --preset full --replicates 200 || exit; \
	done

# The tests, with each dependency at the lowest version that pyproject.toml allows.
lowest-test: $(READY)
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --python .venv/lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --python .venv/lowest build editables hatchling hypothesis openpyxl playwright pytest pytest-xdist
	OMP_NUM_THREADS=1 .venv/lowest/bin/python -m pytest --numprocesses 2 --dist loadfile --quiet

slurm-test: $(READY)
	bash tests/cluster/on_slurm.sh

$(READY): pyproject.toml envs/requirements.txt envs/requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r envs/requirements.txt -r envs/requirements-dev.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
