PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs bench

demo: .venv/.installed
	$(BIN)/python train.py -m noise=bw,em,ma,all model=resnet50

test: .venv/.developing
	$(BIN)/python -m pytest -n 2 -m "not slow"

# Tests that take five seconds or more: most whole studies, and sweeps killed, under DDP and on Slurm.
test-slow: .venv/.developing
	$(BIN)/python -m pytest -n 2 -m slow

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site, in site/. It runs the examples, and a broken link or any other warning fails it.
docs: .venv/.developing
	rm -rf build/docs build/doctrees build/examples site
	mkdir -p build/docs
	cp -R docs docs/site/api.rst CONTRIBUTING.md build/docs
	cp README.md build/docs/index.md
	cp -R examples build
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees build/docs site

# Wants a machine that is doing nothing else.
bench: .venv/.developing
	@for name in scalogram grid busy fresh_noise faults commands many_files predict; do $(BIN)/python benchmarks/speed/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install $(PIP_FLAGS) --editable .
	touch $@

.venv/.developing: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install $(PIP_FLAGS) --editable ".[test,lint,docs]"
	touch $@ .venv/.installed
