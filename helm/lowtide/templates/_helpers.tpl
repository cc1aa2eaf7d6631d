{{/* A cluster has one lowtide, so names are fixed and do not follow the release's. */}}
{{- define "lowtide.selector" -}}
app.kubernetes.io/name: lowtide
app.kubernetes.io/component: operator
{{- end }}

{{- define "lowtide.labels" -}}
app.kubernetes.io/name: lowtide
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* What all the chart's pods share. They pass the `restricted` Pod Security level. */}}
{{- define "lowtide.pod" -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  {{- with .Values.runAsUser }}
  runAsUser: {{ int64 . }}
  {{- end }}
  {{- with .Values.runAsGroup }}
  runAsGroup: {{ int64 . }}
  {{- end }}
  seccompProfile:
    type: RuntimeDefault
{{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
{{- with get $.Values $key }}
{{ toYaml (dict $key .) }}
{{- end }}
{{- end }}
{{- end }}

{{- define "lowtide.container" -}}
{{- with .Values.image -}}
{{- $version := ternary (print "@" .digest) (print ":" (.tag | default $.Chart.AppVersion)) (not (empty .digest)) -}}
image: {{ print .repository $version | quote }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end }}

{{/* A pod template that runs `kubectl lowtide` with `words`, as `component` and under `account`. */}}
{{- define "lowtide.pluginPod" -}}
metadata:
  {{- $own := dict "app.kubernetes.io/name" "lowtide" "app.kubernetes.io/component" .component }}
  labels: {{- merge $own .Values.podLabels | toYaml | nindent 4 }}
  {{- with .Values.podAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- include "lowtide.pod" . | nindent 2 }}
  serviceAccountName: {{ .account }}
  restartPolicy: Never
  containers:
    - name: {{ .component }}
      {{- include "lowtide.container" . | nindent 6 }}
      command:
        - kubectl-lowtide
        {{- range .words }}
        - {{ . }}
        {{- end }}
        - --operator-namespace={{ .Release.Namespace }}
        {{- if dig "operator" "trustKubeconfigs" false .Values.config }}
        - --trust-kubeconfigs
        {{- end }}
      resources: {{- toYaml .Values.resources | nindent 8 }}
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
  volumes:
    - name: tmp
      emptyDir: {sizeLimit: 16Mi}
{{- end }}

{{/* The API version of the policy that suspends opted-in Jobs. Empty if the chart has none. */}}
{{- define "lowtide.suspends" -}}
{{- if not .Values.admission.suspendManagedJobs -}}
{{- else if .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" -}}
admissionregistration.k8s.io/v1
{{- else if .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1beta1/MutatingAdmissionPolicy" -}}
admissionregistration.k8s.io/v1beta1
{{- end -}}
{{- end }}

{{/* Given the root and a key of the value `kinds`: not empty, unless that kind is switched off. */}}
{{- define "lowtide.plans" -}}
{{- if dig (last .) true ((first .).Values.kinds | default dict) }}true{{ end -}}
{{- end }}

{{/* The entries of files/kinds.yaml that are not switched off, as YAML. */}}
{{- define "lowtide.kinds" -}}
{{- range $key, $kind := .Files.Get "files/kinds.yaml" | fromYaml }}
{{- if include "lowtide.plans" (list $ $key) }}
{{ toYaml (dict $key $kind) }}
{{- end }}
{{- end }}
{{- end }}

{{/* Those of them that are custom resources with a suspend field. */}}
{{- define "lowtide.customKinds" -}}
{{- range $key, $kind := include "lowtide.kinds" . | fromYaml }}
{{- if $kind.custom }}
{{ toYaml (dict $key $kind) }}
{{- end }}
{{- end }}
{{- end }}
