# docker build -t defect-homog .
# docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/results" defect-homog run inclusions
ARG BASE=debian:trixie-slim
FROM ${BASE}

# Gmsh links to the graphics libraries, and FFCx compiles forms with gcc when they are first used.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libopengl0 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /opt/source/
COPY defect_homog /opt/source/defect_homog
# Behind a proxy that signs its own certificates, add: --secret id=ca,src=BUNDLE.crt
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/defect-homog \
    && /opt/defect-homog/bin/pip install --no-cache-dir --constraint /opt/source/constraints.txt /opt/source \
    && rm -rf /opt/source \
    && useradd --uid 1000 --home-dir /home/anyone --no-create-home homog \
    && install -d -o homog -g homog /results \
    && install -d -m 1777 /home/anyone

# Under any user id, caches go to a home inside the container. Not to /tmp, which Apptainer shares with the host.
ENV PATH=/opt/defect-homog/bin:$PATH \
    HOME=/home/anyone
USER 1000:1000
WORKDIR /results
ENTRYPOINT ["defect-homog"]
CMD ["--help"]
