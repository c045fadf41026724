# From the checkout: docker build --file docker/Dockerfile --tag windfatigue .
FROM python:3.11-slim-bookworm

# cpu, or one of PyTorch's CUDA builds such as cu130. Its wheels bring their own CUDA libraries.
ARG ACCELERATOR=cpu
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1

# PyTorch has a layer of its own, so that a change of the source does not fetch it again.
RUN --mount=source=constraints.txt,target=/tmp/constraints.txt \
    pip install --constraint /tmp/constraints.txt \
        --index-url "https://download.pytorch.org/whl/${ACCELERATOR}" torch
RUN --mount=target=/tmp/source \
    pip install --constraint /tmp/source/constraints.txt "/tmp/source[auth,postgres,s3]"

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 windfatigue \
    && install --directory --owner windfatigue /artifacts /workspace
USER 1000
WORKDIR /workspace
CMD ["windfatigue", "--help"]
