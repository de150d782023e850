# Every stage is for the task definition's platform, on whatever machine the image is built.

# gunicorn's C parser has no wheel for Linux. The full Python image has a compiler to make one.
FROM --platform=linux/amd64 python:3.14-bookworm AS parser
COPY constraints.txt ./
RUN pip wheel --no-cache-dir --no-deps --constraint constraints.txt --wheel-dir /wheels gunicorn_h1c

FROM --platform=linux/amd64 python:3.14-slim-bookworm AS build
WORKDIR /source
COPY setup.cfg pyproject.toml constraints.txt README.md ./
COPY dbconnector dbconnector
COPY sql sql
COPY --from=parser /wheels /wheels
RUN python -m venv /opt/dbconnector \
    && /opt/dbconnector/bin/pip install --no-cache-dir --only-binary :all: --find-links /wheels \
        --constraint constraints.txt '.[fast,parquet,aws]'
ADD https://packages.microsoft.com/config/debian/12/packages-microsoft-prod.deb /microsoft-repository.deb

FROM --platform=linux/amd64 python:3.14-slim-bookworm
COPY --from=build /microsoft-repository.deb /tmp/
# Building this image accepts Microsoft's licence for ODBC Driver 18. The driver needs
# libgssapi-krb5-2 and does not declare it.
RUN dpkg --install /tmp/microsoft-repository.deb \
    && apt-get update \
    && ACCEPT_EULA=Y apt-get install --yes --no-install-recommends \
        msodbcsql18 libgssapi-krb5-2 unixodbc odbc-postgresql odbc-mariadb \
    && rm -rf /var/lib/apt/lists/* /tmp/microsoft-repository.deb \
    && useradd --uid 10001 --create-home --home-dir /data dbconnector
# On ECS a volume belongs to root, unless the image declares its path. It then starts as a copy of
# the image's folder, with that folder's owner.
RUN chown 10001 /tmp && touch /tmp/.keep
VOLUME ["/tmp"]
COPY --from=build /opt/dbconnector /opt/dbconnector
ENV PATH=/opt/dbconnector/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
EXPOSE 3000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:3000/admin/ok', timeout=4)"]
ENTRYPOINT ["dbconnector"]
CMD ["serve"]
