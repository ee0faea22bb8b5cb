PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench reproduce clean

demo: .venv/.base
	$(BIN)/asymp analyze cases/pair_fast_repair.prism -c eps=1e-4 -p 'P=? [F<=1 "fail"]' --method monomial --samples 1e6 --seed 1

test: .venv/.dev
	$(BIN)/python -m pytest -q

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m benchmarks

reproduce: .venv/.base
	$(BIN)/python -m reproduce

clean:
	rm -rf .venv build dist *.egg-info

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
