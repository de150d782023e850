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

      # In Debian 12, whose ODBC drivers the suite was written against, and where the runner's own MySQL is not
      # in the way of MariaDB. The host's network keeps SQL Server on loopback, as the other servers are.
      # make test installs those servers and the drivers; Driver 18 comes with the test extra.
      - name: make test
        env:
          DBCONNECTOR_TEST_MSSQL: Server=127.0.0.1,1433;User Id=sa;Password=Throw-away-2022
        run: >-
          docker run --rm --init --network host --shm-size 1g
          --volume "$GITHUB_WORKSPACE:/src" --workdir /src
          --env CI=true --env DBCONNECTOR_TEST_MSSQL
          python:3.11-bookworm make test
