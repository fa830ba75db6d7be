# From the top of the checkout: docker build -f deploy/Dockerfile -t tasstream .

FROM python:3.11-slim AS build
COPY pyproject.toml README.md /src/
COPY tasstream /src/tasstream
COPY sim_device /src/sim_device
RUN python -m venv /opt/tasstream && /opt/tasstream/bin/pip install --no-cache-dir /src

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin tasstream \
    && install -d -o tasstream -g tasstream /var/cache/tasstream /data
COPY --from=build /opt/tasstream /opt/tasstream
ENV PATH=/opt/tasstream/bin:$PATH NUMBA_CACHE_DIR=/var/cache/tasstream
USER 10001:10001
WORKDIR /data
CMD ["tasstream", "serve", "paper"]
