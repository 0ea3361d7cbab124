PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
# Two ranks suit any machine. A count of cores misleads in a container, and each rank costs memory.
RANKS ?= 2

.PHONY: run picture test test-slow test-slurm lint benchmark install

run: $(INSTALLED)
	$(BIN)/alm-ph solve oil --method ph --ranks $(RANKS) --out out/oil
	$(BIN)/alm-ph report out/oil
	$(BIN)/alm-ph solve industrial --method lshaped --ranks $(RANKS) --out out/industrial
	$(BIN)/alm-ph explain out/industrial --ranks $(RANKS)
	$(BIN)/alm-ph report out/industrial
	@echo "Open the reports in a browser: out/oil/report.html and out/industrial/report.html"

# The README's picture.
picture: run
	$(BIN)/python -c 'import alm_ph; alm_ph.load_result("out/industrial").figures()["issues"].savefig("docs/figures/plan.png", dpi=110)'

test: $(INSTALLED)
	$(BIN)/python -m pytest -n 2

test-slow: $(INSTALLED)
	$(BIN)/python -m pytest -n 2 -m slow

# Needs Debian's slurmctld, slurmd, slurm-client, openmpi-bin, libpmix-dev and iproute2.
# The tests on two hosts need root.
test-slurm: $(INSTALLED)
	$(BIN)/python -m pytest -m "slurm or openmpi or hosts" -ra tests/cluster

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# With AGAINST=COMMIT, that commit takes turns with today's code.
benchmark: $(INSTALLED)
	$(BIN)/python -m experiments.benchmark --out out/benchmark $(AGAINST:%=--against %)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "alm-ph needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q alm_ph
	touch $@
