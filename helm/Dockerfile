# Airflow's official image, with BENU and the Java that Spark needs. From the repository's root:
#     docker build -f helm/Dockerfile -t REGISTRY/benu:0.1.0 .
ARG AIRFLOW_VERSION=3.3.2
FROM apache/airflow:${AIRFLOW_VERSION}-python3.11

USER root
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o airflow -g root /opt/benu

USER airflow
COPY --chown=airflow:root pyproject.toml README.md LICENSE /tmp/benu/
COPY --chown=airflow:root benu_core /tmp/benu/benu_core
COPY --chown=airflow:root dags /tmp/benu/dags
COPY --chown=airflow:root operators /tmp/benu/operators
COPY --chown=airflow:root sql /tmp/benu/sql
# Naming Airflow's version keeps pip from replacing the one that the image came with.
RUN pip install --no-cache-dir "apache-airflow==${AIRFLOW_VERSION}" "/tmp/benu[airflow,cassandra,kafka,spark]" \
    && rm -rf /tmp/benu \
    && ln -s "$(python -c 'import benu_dags; print(benu_dags.__path__[0])')" /opt/benu/dags

ENV AIRFLOW__CORE__DAGS_FOLDER=/opt/benu/dags
