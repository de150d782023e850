# The whole suite, with Microsoft's SQL Server beside the servers that the tests start themselves.
name: SQL Server

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60

    services:
      mssql:
        image: mcr.microsoft.com/mssql/server:2022-latest
        env:
          # Running this workflow accepts Microsoft's licence for the Developer edition.
          ACCEPT_EULA: "Y"
          MSSQL_PID: Developer
          # No secret: the server lives for this job alone.
          MSSQL_SA_PASSWORD: Throw-away-2022
        ports:
          - 1433:1433
        # The steps wait for this check. -C trusts the server's self-signed certificate.
        options: >-
          --health-cmd "/opt/mssql-tools18/bin/sqlcmd -C -b -S 127.0.0.1 -U sa -P Throw-away-2022 -Q 'SELECT 1'"
          --health-interval 5s
          --health-timeout 10s
          --health-start-period 20s
          --health-retries 30

    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false

      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt

      # Its packages and its data folder are in the way of MariaDB's.
      - name: Remove the runner's MySQL
        run: sudo apt-get purge --yes 'mysql-server*' 'mysql-client*' && sudo rm -rf /var/lib/mysql

      # This installs the other servers and the ODBC drivers. Driver 18 comes with the test extra.
      - run: make test
        env:
          DBCONNECTOR_TEST_MSSQL: Server=127.0.0.1,1433;User Id=sa;Password=Throw-away-2022
