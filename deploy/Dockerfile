# From the repository's root: docker build -f deploy/Dockerfile -t gas-contract-lifecycle:0.3.0 .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md deploy/constraints.txt ./
COPY lifecycle lifecycle
COPY projections projections
COPY handlers handlers
RUN python -m venv /opt/lifecycle \
    && /opt/lifecycle/bin/pip install --no-cache-dir -c constraints.txt '.[postgres]'

FROM python:3.11-slim
RUN groupadd --gid 10001 lifecycle \
    && useradd --uid 10001 --gid 10001 --no-log-init --create-home --home-dir /data lifecycle
COPY --from=build /opt/lifecycle /opt/lifecycle
ENV PATH=/opt/lifecycle/bin:$PATH LIFECYCLE_HOME=/data
USER 10001:10001
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["lifecycle"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
