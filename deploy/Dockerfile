# From the top of the repository: docker build -f deploy/Dockerfile -t sfcd .
FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY orchestrator orchestrator
COPY plugins/webhook plugins/webhook
RUN python -m venv /opt/sfcd && /opt/sfcd/bin/pip install --no-cache-dir '.[large,postgres]' ./plugins/webhook

FROM python:3.13-slim
COPY --from=build /opt/sfcd /opt/sfcd
RUN install -d -o 10001 -g 10001 /var/lib/sfcd
ENV PATH=/opt/sfcd/bin:$PATH SFCD_STATE=/var/lib/sfcd SFCD_HTTP=0.0.0.0:9732
USER 10001:10001
VOLUME /var/lib/sfcd
EXPOSE 9732
HEALTHCHECK CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:9732/healthz')"]
ENTRYPOINT ["sfcd"]
CMD ["serve"]
