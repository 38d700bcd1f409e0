apiVersion: v2
name: benu
description: Airflow with BENU's pipelines, and a small Cassandra and Spark for trials
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
