{{/* The name of a component's resources. Takes (list $ COMPONENT). */}}
{{- define "benu.name" -}}
{{- /* A StatefulSet's name must leave room for a hash in a label of 63 characters. */ -}}
{{ printf "%s-%s" ((index . 0).Release.Name | replace "." "-" | trunc 39 | trimSuffix "-") (index . 1) }}
{{- end }}

{{/* Takes (list $ COMPONENT). */}}
{{- define "benu.selector" -}}
app.kubernetes.io/name: benu
app.kubernetes.io/instance: {{ (index . 0).Release.Name | quote }}
app.kubernetes.io/component: {{ index . 1 }}
{{- end }}

{{/* Takes (list $ COMPONENT). */}}
{{- define "benu.metadata" -}}
name: {{ include "benu.name" . }}
labels:
  {{- include "benu.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ (index . 0).Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ (index . 0).Release.Service }}
{{- end }}

{{/* What every pod has. Takes (list $ USER GROUP). */}}
{{- define "benu.pod" -}}
{{- $values := (index . 0).Values -}}
securityContext:
  runAsNonRoot: true
  runAsUser: {{ index . 1 }}
  runAsGroup: {{ index . 2 }}
  fsGroup: {{ index . 2 }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
automountServiceAccountToken: false
# Kubernetes' variables for a service called spark-master would be read as Spark's own settings.
enableServiceLinks: false
# The pod's first process then reaps what killed tasks leave behind.
shareProcessNamespace: true
{{- with $values.serviceAccountName }}
serviceAccountName: {{ . | quote }}
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- with $values.nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with $values.tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- end }}

{{/* What every container of BENU's image has. */}}
{{- define "benu.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- with .Values.envFrom }}
envFrom: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "benu.env" -}}
- {name: BENU_CACHE_DIR, value: /cache}
# Executors call their driver back, and a pod's own name resolves nowhere else.
- name: SPARK_LOCAL_HOSTNAME
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
{{- range .Values.env }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{- define "benu.mounts" -}}
- {name: cache, mountPath: /cache}
- {name: tmp, mountPath: /tmp}
{{- range $service := list "cassandra" "kafka" }}
{{- if (index $.Values $service).caSecret }}
- {name: {{ $service }}-ca, mountPath: /etc/benu/{{ $service }}, readOnly: true}
{{- end }}
{{- end }}
{{- range .Values.extraVolumeMounts }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{- define "benu.volumes" -}}
- name: cache
  emptyDir: {sizeLimit: {{ .Values.cache.size }}, medium: {{ .Values.cache.medium | quote }}}
- name: tmp
  emptyDir: {}
{{- range $service := list "cassandra" "kafka" }}
{{- with (index $.Values $service).caSecret }}
- name: {{ $service }}-ca
  secret: {secretName: {{ . | quote }}}
{{- end }}
{{- end }}
{{- range .Values.extraVolumes }}
- {{ toJson . }}
{{- end }}
{{- end }}

{{/* Takes (list $ SIZE). */}}
{{- define "benu.claim" -}}
- metadata: {name: data}
  spec:
    accessModes: [ReadWriteOnce]
    resources: {requests: {storage: {{ index . 1 }}}}
    {{- with (index . 0).Values.data.storageClass }}
    storageClassName: {{ . | quote }}
    {{- end }}
{{- end }}

{{/* Lets only the release's own pods reach a bundled server. Takes (list $ COMPONENT). */}}
{{- define "benu.private" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "benu.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "benu.selector" . | nindent 6 }}
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: benu
              app.kubernetes.io/instance: {{ (index . 0).Release.Name | quote }}
{{- end }}
