{{- $airflow := list . "airflow" }}
{{- $prefix := (urlParse .Values.airflow.baseUrl).path | trimSuffix "/" }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "benu.metadata" (list . "pipelines") | nindent 2 }}
data:
  pipelines.yaml: {{ toYaml (dict "pipelines" .Values.pipelines) | quote }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "benu.metadata" $airflow | nindent 2 }}
spec:
  selector:
    {{- include "benu.selector" $airflow | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.airflow.port }}, targetPort: http}
---
# One pod, so that its containers share logs, embedded stores and the cache without a network disk.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "benu.metadata" $airflow | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "benu.name" $airflow }}
  selector:
    matchLabels:
      {{- include "benu.selector" $airflow | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "benu.selector" $airflow | nindent 8 }}
    spec:
      {{- include "benu.pod" (list . 50000 0) | nindent 6 }}
      terminationGracePeriodSeconds: 120
      initContainers:
        - name: migrate
          command: [airflow, db, migrate]
          resources: {{ toJson (index .Values.airflow.resources "api-server") }}
          {{- include "benu.airflowContainer" . | nindent 10 }}
        - name: first-login
          command: [python, -m, benu_airflow._first_login]
          resources: {{ toJson (index .Values.airflow.resources "api-server") }}
          {{- include "benu.airflowContainer" . | nindent 10 }}
      containers:
        - name: api-server
          command: [airflow, api-server, --proxy-headers]
          ports:
            - {name: http, containerPort: {{ .Values.airflow.port }}}
          {{- range $probe, $failures := dict "startup" 30 "readiness" 3 "liveness" 6 }}
          {{ $probe }}Probe:
            httpGet: {path: {{ printf "%s/api/v2/version" $prefix | quote }}, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: {{ $failures }}
          {{- end }}
          resources: {{ toJson (index .Values.airflow.resources "api-server") }}
          {{- include "benu.airflowContainer" . | nindent 10 }}
        {{- range $name, $job := dict "scheduler" "SchedulerJob" "triggerer" "TriggererJob" "dag-processor" "DagProcessorJob" }}
        - name: {{ $name }}
          command: [airflow, {{ $name }}{{ if ne $name "dag-processor" }}, --skip-serve-logs{{ end }}]
          livenessProbe:
            exec:
              command: [airflow, jobs, check, --job-type, {{ $job }}, --local]
            initialDelaySeconds: 60
            periodSeconds: 60
            timeoutSeconds: 50
            failureThreshold: 5
          resources: {{ toJson (index $.Values.airflow.resources $name) }}
          {{- include "benu.airflowContainer" $ | nindent 10 }}
        {{- end }}
      volumes:
        - name: pipelines
          configMap: {name: {{ include "benu.name" (list . "pipelines") }}}
        {{- include "benu.volumes" . | nindent 8 }}
  volumeClaimTemplates:
    {{- include "benu.claim" (list . .Values.data.size) | nindent 4 }}
