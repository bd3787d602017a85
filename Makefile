PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
COURSE ?= _build/course
LOWEST := .venv-lowest

# There is a worker for each core, so threads of BLAS would only compete with the other workers.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist loadgroup
BENCH = OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/benchmarks
BY_PROCESSOR_TIME := $(addprefix bench-,solves large every branching wide small long_run reliability)
QUICK := -m "not slow" --ignore tests/book --ignore tests/course --ignore tests/experiments

# Most installed modules are never imported, so Python compiles each when it first is, and keeps it.
INSTALL = $(BIN)/python -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book pdf test test-library test-book quick lowest experiments lint lint-js lab sources assignments bench environment clean $(BY_PROCESSOR_TIME)

book: $(INSTALLED)  ## Build _build/html. A warning or a failing cell fails the build.
	$(BIN)/python book/_ext/build_book.py

pdf: book  ## Print the book to _build/jacktree.pdf.
	$(BIN)/python book/_ext/pdf.py

# The library's tests take whatever core the build leaves idle.
test: $(INSTALLED)  ## Build the book and run every test.
	$(MAKE) --jobs=2 book test-library
	$(MAKE) --assume-old=book test-book

test-library: $(INSTALLED)  ## The tests that need no built book.
	$(PYTEST) --ignore tests/book --ignore tests/experiments

test-book: book  ## The tests of the built book.
	$(PYTEST) tests/book

quick: $(INSTALLED)  ## The library's tests, less the long ones.
	$(PYTEST) $(QUICK)

# Numba's cache holds one version's kernels at a time, so these are kept apart.
lowest $(LOWEST)/.installed: override BIN := $(LOWEST)/bin
lowest: $(LOWEST)/.installed  ## The quick tests, at the lowest versions that pyproject.toml allows.
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(PYTEST) $(QUICK)

experiments: $(INSTALLED)  ## Change a rate in each chapter, as a reader might, and run it.
	$(PYTEST) tests/experiments

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lint-js:  ## Lint all our JavaScript. This target alone needs Node.
	$(PYTHON) .ci/inline_javascript.py
	npx --yes eslint@9.39.1 --config .ci/eslint.config.mjs --max-warnings 0 .ci book jacktree _build/inline

lab: $(INSTALLED)  ## Open the book as notebooks, in notebooks/. Edits there are kept.
	$(BIN)/python book/_ext/lab.py

sources: $(INSTALLED)  ## For authors: open the Markdown sources as notebooks.
	$(BIN)/python book/_ext/lab.py --sources

assignments: $(INSTALLED)  ## Write the student notebooks, in an nbgrader course at $(COURSE).
	$(BIN)/python book/assignments/release.py "$(COURSE)"

bench: $(INSTALLED)  ## Time jacktree beside its peers, and try its defaults on random problems.
	$(INSTALL) --constraint requirements.txt --editable ".[bench]"
	$(BENCH)/run.py
	$(BENCH)/questions.py
	$(BENCH)/cold_start.py
	$(MAKE) --jobs=2 --output-sync $(BY_PROCESSOR_TIME)

# These count processor seconds on one thread, so two can run side by side.
bench-solves bench-long_run bench-reliability:
	$(BENCH)/$(@:bench-%=%).py

bench-every bench-small bench-wide bench-large bench-branching:
	$(BENCH)/defaults.py $(@:bench-%=%)

environment: $(INSTALLED)

# Only what a build can make again: _build/course may hold submissions and grades.
clean:
	rm -rf $(addprefix _build/,html .doctrees executed inline jupyter_execute jacktree.pdf)

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jacktree needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) pip==26.3.1  # it resolves the rest in half the time that older ones take
	$(INSTALL) --requirement requirements.txt
	$(INSTALL) --no-deps --no-build-isolation --editable .
	touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python .ci/lowest_versions.py > $(LOWEST)/requirements.txt
	$(INSTALL) --requirement $(LOWEST)/requirements.txt --editable .
	touch $@
