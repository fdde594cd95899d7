# Every target does its own set-up. ARGS passes overrides or options: make run ARGS="problem=cdr2d"
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
FENICS_READY := .venv-fenics/.ready
SYSTEM_PACKAGES := python3-dolfin python3-venv python3-dev g++ pkg-config libopenblas0-pthread
SLURM_READY := .slurm/.ready
SLURM_PACKAGES := slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge
MODFLOW_READY := .modflow/.ready
DOLFINX_READY := .dolfinx/.ready
CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda || true)
CONDA_CREATE = $(or $(CONDA),$(error This needs micromamba, mamba or conda. Install one, or set CONDA=PATH)) \
	create --quiet --yes --override-channels --channel conda-forge --prefix
locked = $(shell sed -n 's/^$(1)==//p' requirements.lock)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: install run test test-slow docs lint fenics modflow dolfinx test-dolfinx slurm bench reproduce lock

install: $(READY)

# torch goes first, so that nothing else pulls in another build of it. The last steps compile the source and the kernels.
$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14) and "dinoed needs Python 3.11 to 3.13: set PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock torch
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev,examples,fno,jax,modflow,onnx]'
	$(BIN)/python -m compileall -q src
	$(BIN)/dinoed check mesh.cells=4 paths.out=.venv/check > /dev/null
	$(BIN)/python -m dinoed.inference.nested.compile
	touch $@

run: $(READY)
	$(BIN)/dinoed run $(ARGS)

test: $(READY)
	$(BIN)/pytest --numprocesses=auto --dist=loadfile -m 'not slow' $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest --numprocesses=auto --dist=worksteal -m slow $(ARGS)

docs: $(READY)
	$(BIN)/mkdocs build --strict

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

fenics: $(READY) $(FENICS_READY)
	$(BIN)/dinoed doctor backend=fenics

$(FENICS_READY):
	dpkg -s $(SYSTEM_PACKAGES) > /dev/null 2>&1 || { $(SUDO) apt-get update -qq && \
		$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(SYSTEM_PACKAGES); }
	/usr/bin/python3 -m venv --system-site-packages .venv-fenics
	.venv-fenics/bin/pip install --quiet hippylib==3.2.0 'numpy<2'
	touch $@

modflow: $(READY) $(MODFLOW_READY)

$(MODFLOW_READY):
	rm -rf .modflow
	$(CONDA_CREATE) $(CURDIR)/.modflow modflow6=6.8.1
	test -x .modflow/bin/mf6 && touch $@

dolfinx: $(DOLFINX_READY)

# DOLFINx 0.11 is built for Python 3.12 and later. Whatever shares its BLAS and OpenMP comes from conda-forge too, at the
# locked version, so that pip leaves it in place.
$(DOLFINX_READY): pyproject.toml requirements.lock
	rm -rf .dolfinx
	$(CONDA_CREATE) $(CURDIR)/.dolfinx python=3.12 pip fenics-dolfinx=0.11 mpich 'petsc=*=real*' \
		numpy=$(call locked,numpy) scipy=$(call locked,scipy) 'pytorch=$(call locked,torch)=cpu_generic*'
	.dolfinx/bin/python -m pip install --quiet --root-user-action=ignore --constraint requirements.lock \
		--editable . hypothesis pytest pytest-xdist
	.dolfinx/bin/python -m compileall -q src
	touch $@

test-dolfinx: $(DOLFINX_READY)
	.dolfinx/bin/pytest --numprocesses=auto --dist=loadfile -k dolfinx tests/*/test_dolfinx*.py \
		tests/platform/test_gallery.py $(ARGS)

slurm: $(SLURM_READY)

# For the tests. The packages, and those that they need and the system lacks, are only unpacked, so no service starts.
$(SLURM_READY):
	$(SUDO) apt-get update -qq
	rm -rf .slurm && mkdir -p .slurm/packages
	cd .slurm/packages && apt-get download -qq $$(apt-get install --simulate --reinstall --no-install-recommends \
		$(SLURM_PACKAGES) | awk '/^Inst/ {print $$2}')
	for package in .slurm/packages/*.deb; do dpkg --extract $$package .slurm; done
	test -x .slurm/usr/bin/sbatch && touch $@

bench: $(READY) $(FENICS_READY)
	$(BIN)/python -m benchmarks $(ARGS)

reproduce: $(READY)
	$(BIN)/python -m benchmarks.reproduce $(ARGS)

lock: $(READY)
	$(BIN)/pip freeze --exclude-editable | sed -E 's/^torch( @ .*torch-|==)([0-9.]+[0-9]).*/torch==\2/' > requirements.lock
