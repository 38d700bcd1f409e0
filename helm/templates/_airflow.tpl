{{/* Airflow's variables that hold no secret, as a JSON object. */}}
{{- define "benu.settings" -}}
{{- $airflow := .Values.airflow -}}
{{- $prefix := (urlParse $airflow.baseUrl).path | trimSuffix "/" -}}
{{- $settings := dict
    "AIRFLOW_HOME" "/data/airflow"
    "BENU_STORES" "/data/stores"
    "BENU_PIPELINES" "/etc/benu/pipelines/pipelines.yaml"
    "AIRFLOW__CORE__EXECUTOR" "LocalExecutor"
    "AIRFLOW__CORE__EXECUTION_API_SERVER_URL" (printf "http://127.0.0.1:%d%s/execution/" (int $airflow.port) $prefix)
    "FORWARDED_ALLOW_IPS" $airflow.trustedProxies
    "AIRFLOW__API__PORT" (toString (int $airflow.port))
-}}
{{- with $airflow.baseUrl }}{{ $_ := set $settings "AIRFLOW__API__BASE_URL" . }}{{ end -}}
{{- if not $airflow.databaseSecret -}}
{{- $_ := set $settings "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN" "sqlite:////data/airflow/airflow.db?timeout=30" -}}
{{- end -}}
{{- range $section, $values := $airflow.config }}{{ range $key, $value := $values -}}
{{- $_ := set $settings (printf "AIRFLOW__%s__%s" $section $key | upper) (include "benu.text" $value) -}}
{{- end }}{{ end -}}

{{- with .Values.cassandra -}}
{{- if and .bundled.enabled (or .hosts .secret .caSecret .tls) -}}
{{- fail "cassandra.bundled.enabled does not go with cassandra.hosts, a login or TLS" -}}
{{- end -}}
{{- $hosts := ternary (list (include "benu.name" (list $ "cassandra"))) .hosts .bundled.enabled -}}
{{- $extra := dict "tls" .tls "datacenter" .datacenter "ca_file" (ternary "/etc/benu/cassandra/ca.crt" "" (ne .caSecret "")) -}}
{{- if $hosts -}}
{{- $connection := dict "conn_type" "benu" "host" (join "," $hosts) "port" (ternary 9042 .port .bundled.enabled) "schema" .keyspace "extra" $extra -}}
{{- $_ := set $settings "AIRFLOW_CONN_BENU_DEFAULT" (toJson $connection) -}}
{{- end -}}
{{- end -}}

{{- with .Values.spark -}}
{{- if and .bundled.enabled .master }}{{ fail "spark.bundled.enabled does not go with spark.master" }}{{ end -}}
{{- $master := ternary (include "benu.sparkMaster" $) .master .bundled.enabled -}}
{{- if $master -}}
{{- $conf := dict -}}
{{- range $key, $value := .conf }}{{ $_ := set $conf $key (include "benu.text" $value) }}{{ end -}}
{{- $connection := dict "conn_type" "benu" "extra" (dict "master" $master "conf" $conf) -}}
{{- $_ := set $settings "AIRFLOW_CONN_BENU_SPARK" (toJson $connection) -}}
{{- end -}}
{{- end -}}

{{- with .Values.kafka }}{{ if .brokers -}}
{{- $extra := dict "tls" .tls "mechanism" .mechanism "ca_file" (ternary "/etc/benu/kafka/ca.crt" "" (ne .caSecret "")) -}}
{{- $_ := set $settings "AIRFLOW_CONN_BENU_KAFKA" (toJson (dict "conn_type" "benu" "host" (join "," .brokers) "extra" $extra)) -}}
{{- end }}{{ end -}}
{{ toJson $settings }}
{{- end }}

{{/* Helm would write a million as 1e+06. */}}
{{- define "benu.text" }}{{ ternary (toString .) (toJson .) (kindIs "string" .) }}{{ end }}

{{- define "benu.sparkMaster" -}}
spark://{{ include "benu.name" (list . "spark-master") }}:{{ .Values.spark.bundled.port }}
{{- end }}

{{/* Takes (list VARIABLE SECRET KEY), and gives nothing if the secret has no name. */}}
{{- define "benu.fromSecret" -}}
{{- if index . 1 }}
- name: {{ index . 0 }}
  valueFrom: {secretKeyRef: {name: {{ index . 1 | quote }}, key: {{ index . 2 }}}}
{{- end }}
{{- end }}

{{- define "benu.airflowContainer" -}}
{{- $airflow := .Values.airflow -}}
{{ include "benu.container" . }}
workingDir: /data
env:
  {{- range $name, $value := include "benu.settings" . | fromJson }}
  - {name: {{ $name | quote }}, value: {{ $value | quote }}}
  {{- end }}
  {{- range list
      (list "BENU_ADMIN_PASSWORD" $airflow.adminSecret "password")
      (list "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN" $airflow.databaseSecret "connection")
      (list "AIRFLOW__CORE__FERNET_KEY" $airflow.keysSecret "fernet-key")
      (list "AIRFLOW__API_AUTH__JWT_SECRET" $airflow.keysSecret "jwt-secret")
      (list "AIRFLOW__API__SECRET_KEY" $airflow.keysSecret "api-secret-key")
      (list "BENU_CASSANDRA_USERNAME" .Values.cassandra.secret "username")
      (list "BENU_CASSANDRA_PASSWORD" .Values.cassandra.secret "password")
      (list "BENU_KAFKA_USERNAME" .Values.kafka.secret "username")
      (list "BENU_KAFKA_PASSWORD" .Values.kafka.secret "password")
  }}
  {{- include "benu.fromSecret" . | indent 2 }}
  {{- end }}
  {{- include "benu.env" . | nindent 2 }}
volumeMounts:
  - {name: data, mountPath: /data}
  - {name: pipelines, mountPath: /etc/benu/pipelines, readOnly: true}
  {{- include "benu.mounts" . | nindent 2 }}
{{- end }}
