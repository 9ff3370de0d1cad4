FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY agent /src/agent
RUN pip install --no-cache-dir /src \
    && useradd --system --uid 10001 plantwatch \
    && install -d -o plantwatch /var/lib/plantwatch

USER plantwatch
WORKDIR /var/lib/plantwatch
EXPOSE 4841
ENTRYPOINT ["plantwatch"]
CMD ["run", "/etc/plantwatch/plantwatch.toml"]
