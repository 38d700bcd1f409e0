# No value here is a secret. Each `secret` is the name of a Secret in the release's namespace.

# The image that helm/Dockerfile builds. None is published, so build and push your own.
image:
  repository: benu
  tag: ""  # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# The scheduled DAGs, as in the file at BENU_PIPELINES.
pipelines: {}

airflow:
  # The address at which users reach the UI, if an ingress stands in front of it.
  baseUrl: ""
  # Whose X-Forwarded-* headers count: addresses or networks, with commas. The login's cookie is
  # Secure only if the proxy that ends TLS is among them.
  trustedProxies: "*"
  port: 8080
  # Key `password`. Without it, one is invented and kept on the data volume.
  adminSecret: ""
  # Key `connection`: a PostgreSQL URL. Without it, Airflow uses SQLite, which suits only trials.
  databaseSecret: ""
  # Keys `fernet-key`, `jwt-secret` and `api-secret-key`. Without it, Airflow invents them.
  keysSecret: ""
  # Any of Airflow's settings, by section.
  config:
    core:
      parallelism: 4
      load_examples: false
      dags_are_paused_at_creation: false
    workers:
      # Enough for a task to outwait the start of the API server.
      execution_api_retries: 8
  resources:
    api-server:
      requests: {cpu: 200m, memory: 512Mi}
      limits: {memory: 1Gi}
    dag-processor:
      requests: {cpu: 100m, memory: 384Mi}
      limits: {memory: 1Gi}
    triggerer:
      requests: {cpu: 100m, memory: 512Mi}
      limits: {memory: 1Gi}
    # Tasks run here, and so do Spark's drivers.
    scheduler:
      requests: {cpu: "1", memory: 2Gi}
      limits: {memory: 8Gi}

# Mounted at /data: task logs, embedded stores, and results written there.
data:
  size: 20Gi
  storageClass: ""

# Mounted at /cache in Airflow's pod and in each Spark worker: graph pages and compiled kernels.
cache:
  size: 4Gi
  medium: ""  # or Memory, which counts against the containers' limits

# With neither `hosts` nor `bundled.enabled`, stores are embedded files on the data volume.
cassandra:
  hosts: []
  port: 9042
  keyspace: benu
  datacenter: ""
  tls: false
  secret: ""    # keys `username` and `password`
  caSecret: ""  # key `ca.crt`
  bundled:
    enabled: false
    image: cassandra:5.0
    heap: 1G
    size: 10Gi
    resources:
      requests: {cpu: 500m, memory: 2Gi}
      limits: {memory: 3Gi}

# With neither `master` nor `bundled.enabled`, searches run in the scheduler's container.
spark:
  master: ""  # spark://HOST:PORT, sc://HOST:PORT or local[N]
  conf: {}
  bundled:
    enabled: false
    port: 7077
    workers: 2
    cores: 2
    memory: 2g
    resources:
      master:
        requests: {cpu: 100m, memory: 512Mi}
        limits: {memory: 1Gi}
      worker:
        requests: {cpu: "1", memory: 3Gi}
        limits: {memory: 5Gi}

# The brokers for sources written as kafka:///TOPIC.
kafka:
  brokers: []
  mechanism: ""  # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512
  tls: false
  secret: ""    # keys `username` and `password`
  caSecret: ""  # key `ca.crt`

# For Airflow's containers and the bundled Spark's alike: object-store keys, shared volumes.
env: []
envFrom: []
extraVolumes: []
extraVolumeMounts: []

serviceAccountName: ""
nodeSelector: {}
tolerations: []
