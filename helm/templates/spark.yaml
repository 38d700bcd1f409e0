{{- if .Values.spark.bundled.enabled }}
{{- $spark := .Values.spark.bundled }}
apiVersion: v1
kind: Service
metadata:
  {{- include "benu.metadata" (list . "spark-master") | nindent 2 }}
spec:
  selector:
    {{- include "benu.selector" (list . "spark-master") | nindent 4 }}
  ports:
    - {name: spark, port: {{ $spark.port }}, targetPort: spark}
{{- range $role := list "master" "worker" }}
{{- $component := list $ (printf "spark-%s" $role) }}
{{- $port := eq $role "master" | ternary $spark.port (add1 $spark.port) }}
---
{{ include "benu.private" $component }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "benu.metadata" $component | nindent 2 }}
spec:
  replicas: {{ eq $role "master" | ternary 1 $spark.workers }}
  strategy: {type: Recreate}
  selector:
    matchLabels:
      {{- include "benu.selector" $component | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "benu.selector" $component | nindent 8 }}
    spec:
      {{- include "benu.pod" (list $ 50000 0) | nindent 6 }}
      containers:
        - name: {{ $role }}
          # BENU's own image, so that executors have the driver's Spark, Python and BENU.
          {{- include "benu.container" $ | nindent 10 }}
          command: [spark-class, org.apache.spark.deploy.{{ $role }}.{{ title $role }}]
          args: [
            --host, $(SPARK_LOCAL_HOSTNAME), --port, "{{ $port }}", --webui-port, "0",
            {{- if eq $role "worker" }}
            --cores, "{{ $spark.cores }}", --memory, {{ $spark.memory }}, --work-dir, /tmp/work,
            {{ include "benu.sparkMaster" $ | quote }},
            {{- end }}
          ]
          env:
            - {name: SPARK_DAEMON_MEMORY, value: 384m}
            - {name: SPARK_MASTER_OPTS, value: -Dspark.master.rest.enabled=false}
            - {name: SPARK_WORKER_OPTS, value: -Dspark.worker.cleanup.enabled=true}
            {{- include "benu.env" $ | nindent 12 }}
          ports:
            - {name: spark, containerPort: {{ $port }}}
          {{- range $probe, $failures := dict "startup" 30 "readiness" 3 "liveness" 6 }}
          {{ $probe }}Probe:
            tcpSocket: {port: spark}
            failureThreshold: {{ $failures }}
          {{- end }}
          resources: {{ toJson (index $spark.resources $role) }}
          volumeMounts:
            {{- include "benu.mounts" $ | nindent 12 }}
      volumes:
        {{- include "benu.volumes" $ | nindent 8 }}
{{- end }}
{{- end }}
