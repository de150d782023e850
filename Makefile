PYTHON ?= $(shell for name in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
PORT ?= 3000
BIOME ?= biome
# More than two cores can keep busy, because many tests only wait. 0 runs them all in one process.
JOBS ?= 4
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
DRIVERS := unixodbc odbc-postgresql odbc-mariadb tdsodbc
SERVERS := postgresql mariadb-server
MAPS := postgresql-postgis gdal-bin jq
# Other builds of Node.js bring their own npm, and apt refuses Debian's beside them.
NODE := $(if $(shell command -v npm),,nodejs npm)
# The tests start the program hundreds of times, and each start would compile it anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test quick bench lint lock

run: .venv/installed
	@$(BIN)/dbconnector demo --port $(PORT) --dir .demo

# Extra options for pytest go in ARGS, as in: make test ARGS="-k postgres"
test: lint .venv/installed-fast
	@tools/install-system-packages $(DRIVERS) $(SERVERS) pgbouncer redis-server curl git openssl chromium libreoffice-calc $(NODE) $(MAPS)
	@test -n "$$DBCONNECTOR_TEST_MYSQLD" || echo "Oracle's MySQL is not run. Install it (conda-forge has mysql-server) and set DBCONNECTOR_TEST_MYSQLD to its mysqld."
	$(BIN)/pytest --numprocesses $(JOBS) $(ARGS)

# Lint, and the tests that need no database server and wait for nothing.
quick: lint
	$(BIN)/pytest --numprocesses 3 --quick $(ARGS)

# Parts and options go in ARGS, as in: make bench ARGS="1 100 --rounds 9"
bench: .venv/installed-fast
	@tools/install-system-packages $(DRIVERS) $(SERVERS) wrk curl
	$(BIN)/python -m benchmarks $(ARGS)

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v $(BIOME) >/dev/null; then $(BIOME) ci --error-on-warnings; \
	else echo "The console is not linted. Put Biome on the PATH (conda-forge has biome), or name it in BIOME."; fi

# Needs a C compiler, as it pins the extra `fast` too.
lock:
	rm -rf .venv
	$(MAKE) $(BIN)/pip
	$(INSTALL) --editable '.[test,fast]'
	head -n 1 constraints.txt > constraints.new
	$(BIN)/pip freeze --exclude-editable >> constraints.new
	mv constraints.new constraints.txt

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed"; exit 1; }
	@# Debian ships venv's pip in a package of its own.
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || tools/install-system-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: setup.cfg constraints.txt | $(BIN)/pip
	$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

.venv/installed-for-tests: setup.cfg constraints.txt | $(BIN)/pip
	$(INSTALL) --constraint constraints.txt --editable '.[test]'
	@touch $@ .venv/installed

# gunicorn's C parser, as in the image. Where it does not build, make goes on without it and tries again next time.
.venv/installed-fast: .venv/installed-for-tests
	@$(INSTALL) --constraint constraints.txt --editable '.[fast]' >$@.log 2>&1 && touch $@ || \
	echo "gunicorn uses its Python parser. The C parser needs a compiler and Python's headers: see $@.log"
