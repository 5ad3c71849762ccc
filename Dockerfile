# The compiler is for the optional C extensions. It stays behind in this stage.
FROM python:3.11-slim AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY pyproject.toml README.md py.typed *.py ./
COPY channel channel
COPY cli cli
COPY codec codec
COPY dashboard dashboard
COPY lab lab
COPY nodes nodes
RUN python -m venv --without-pip /opt/burstline \
    && python -m pip --python /opt/burstline/bin/python install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/burstline /opt/burstline
ENV PATH=/opt/burstline/bin:$PATH
# A new volume mounted here takes on this owner, so keygen can write to it.
RUN install -d -o 10001 -g 10001 -m 700 /run/keys
USER 10001:10001
ENTRYPOINT ["burstline"]
CMD ["--help"]
