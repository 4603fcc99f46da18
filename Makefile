PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv --quiet
, := ,
PYTEST := pytest -q -n 2 --durations 10 --commit="$(COMMIT)"
QUICK := not (slow or statistical)

# Without bytecode, each of the checks' hundreds of processes would compile JAX's source again.
unexport PYTHONDONTWRITEBYTECODE

# The part of the tests that is run again on the lowest and the newest versions.
SUBSET := tests/engine tests/io tests/cli/test_fit.py tests/estimators/test_complete.py \
	tests/estimators/test_censored.py tests/studies/test_format.py tests/studies/test_folder.py \
	tests/plots/test_empirical.py tests/plots/test_plot.py tests/inference/test_user_functions.py \
	tests/grids/test_command.py tests/distributions/test_numpyro.py
BAYES := tests/inference/bayes/test_mcmc.py

.PHONY: demo install test record check-all lint statistical slow notebooks reproduce wheel end-to-end \
	sweep gpu lowest newest bench

demo: .venv/.installed
	$(BIN)/iwjax fit repair --method mmle --ci boot-t

install: .venv/.installed-dev

test: .venv/.installed-dev
	$(BIN)/$(PYTEST) -m "$(QUICK)"

record: .venv/.installed-dev
	$(BIN)/$(PYTEST) tests/test_docs.py -k "test_examples $(PAGE:%=and %)" --record

check-all:
	COMMIT= .ci/run

statistical: .venv/.installed-dev
	$(BIN)/$(PYTEST) -m statistical --optimised

slow: .venv/.installed-dev
	$(BIN)/$(PYTEST) -m "slow and not statistical" --rotate-files 4

wheel: .venv/.installed-dev
	$(UV) build --wheel --clear --out-dir build/wheel

# $(call install,NAME,PYTHON,EXTRAS,OPTIONS) puts the wheel into a new environment, build/NAME.
install = $(UV) venv --clear --python $(2) build/$(1) && \
	$(UV) pip install --python build/$(1) "$$(echo build/wheel/*.whl)[$(3)]" $(4)

end-to-end: wheel
	$(call install,user,$(BIN)/python,cluster$(,)grid$(,)numpyro$(,)test,nbclient ipykernel)
	build/user/bin/$(PYTEST) checks --ignore checks/test_shapes.py

sweep: wheel
	$(call install,user,$(BIN)/python,test)
	build/user/bin/$(PYTEST) --dist loadgroup checks/test_shapes.py

# XLA's compiler for GPUs needs none of CUDA's large libraries, but must match jaxlib exactly. This
# JAX is pinned, since compiling without a card is no stable part of it.
GPU_JAX := 0.10.2
gpu: wheel
	$(call install,gpu,$(BIN)/python,grid$(,)test,jax==$(GPU_JAX) jaxlib==$(GPU_JAX))
	$(UV) pip install --python build/gpu --no-deps jax-cuda12-plugin==$(GPU_JAX) \
		jax-cuda12-pjrt==$(GPU_JAX) 'nvidia-cuda-nvcc-cu12==12.9.*' 'nvidia-cuda-runtime-cu12==12.9.*'
	build/gpu/bin/$(PYTEST) --dist loadgroup checks/gpu --results="$(RESULTS)"

# BlackJAX needs a later JAX than the rest does, so it comes second.
lowest: wheel
	$(call install,lowest,$(BIN)/python,test,$$($(BIN)/python checks/versions.py lowest core cluster grid numpyro))
	build/lowest/bin/$(PYTEST) $(SUBSET) -m "not statistical" --rotate-files 4
	build/lowest/bin/$(PYTEST) checks -m essential --rotate 4
	$(UV) pip install --python build/lowest --resolution lowest-direct jax'>=0.8' \
		$$($(BIN)/python checks/versions.py lowest bayes)
	build/lowest/bin/$(PYTEST) $(BAYES)

newest: wheel
	$(call install,newest,"$$($(BIN)/python checks/versions.py newest-python)",cluster$(,)bayes$(,)grid$(,)numpyro$(,)test)
	build/newest/bin/iwjax info
	build/newest/bin/$(PYTEST) $(SUBSET) $(BAYES) -m "not statistical" --rotate-files 4
	build/newest/bin/$(PYTEST) checks -m essential --rotate 4

notebooks: .venv/.installed-dev
	$(BIN)/jupyter-execute notebooks/*.ipynb

reproduce: .venv/.installed-dev
	out=$$(mktemp -d) && trap 'rm -rf "$$out"' EXIT && $(BIN)/iwjax reproduce --out "$$out"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-bench
	$(BIN)/python -m bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
