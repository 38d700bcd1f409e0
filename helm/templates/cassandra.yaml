{{- if .Values.cassandra.bundled.enabled }}
{{- $cassandra := list . "cassandra" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "benu.metadata" $cassandra | nindent 2 }}
spec:
  selector:
    {{- include "benu.selector" $cassandra | nindent 4 }}
  ports:
    - {name: cql, port: 9042, targetPort: cql}
---
{{ include "benu.private" $cassandra }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "benu.metadata" $cassandra | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "benu.name" $cassandra }}
  selector:
    matchLabels:
      {{- include "benu.selector" $cassandra | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "benu.selector" $cassandra | nindent 8 }}
    spec:
      {{- include "benu.pod" (list . 999 999) | nindent 6 }}
      terminationGracePeriodSeconds: 120
      containers:
        - name: cassandra
          image: {{ .Values.cassandra.bundled.image | quote }}
          # The image's entry point edits /etc/cassandra, so its root cannot be read-only.
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          env:
            - {name: MAX_HEAP_SIZE, value: {{ .Values.cassandra.bundled.heap }}}
            - {name: HEAP_NEWSIZE, value: 200M}
            # No other node has a copy, so a write must be on disk before it is acknowledged.
            - name: JVM_EXTRA_OPTS
              value: >-
                -Dcassandra.config.allow_system_properties=true
                -Dcassandra.settings.commitlog_sync=batch
                -Dcassandra.settings.commitlog_sync_period=0ms
          ports:
            - {name: cql, containerPort: 9042}
          {{- range $probe, $failures := dict "startup" 60 "readiness" 3 "liveness" 6 }}
          {{ $probe }}Probe:
            tcpSocket: {port: cql}
            failureThreshold: {{ $failures }}
          {{- end }}
          resources: {{ toJson .Values.cassandra.bundled.resources }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/cassandra}
  volumeClaimTemplates:
    {{- include "benu.claim" (list . .Values.cassandra.bundled.size) | nindent 4 }}
{{- end }}
