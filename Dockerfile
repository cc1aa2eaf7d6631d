# The version that the tests run on, and that requirements.txt was resolved for.
ARG PYTHON=python:3.11-slim-trixie

FROM ${PYTHON} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY requirements.txt ./
RUN python -m venv /opt/lowtide \
    && /opt/lowtide/bin/pip install --require-hashes --only-binary :all: -r requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY planner planner
COPY operator operator
RUN /opt/lowtide/bin/pip install --no-deps . \
    && /opt/lowtide/bin/pip check

FROM ${PYTHON}
LABEL org.opencontainers.image.title="lowtide" org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /opt/lowtide /opt/lowtide
# The root may be read-only, so only /tmp is written. BLAS would start a thread for each of the node's cores.
ENV PATH=/opt/lowtide/bin:$PATH HOME=/tmp PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1 OMP_NUM_THREADS=1
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["lowtide-operator"]
