{{- if .Values.cleanup.enabled }}
{{- $hook := dict "helm.sh/hook" "pre-delete" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
# The clean-up has the operator's rights and a few more. All of this is a hook, so it exists only during an uninstall.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
  annotations: {{- toYaml $hook | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
  annotations: {{- toYaml $hook | nindent 4 }}
rules:
  # To stop the operator.
  - apiGroups: [apps]
    resources: [deployments, deployments/scale]
    resourceNames: [lowtide]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide-cleanup
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
  annotations: {{- toYaml $hook | nindent 4 }}
rules:
  # So that no later Job is suspended with nothing left to resume it.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingadmissionpolicybindings]
    resourceNames: [lowtide-suspend, lowtide-gate, lowtide-kueue]
    verbs: [delete]
  - apiGroups: [batch]
    resources: [cronjobs]
    verbs: [list, patch]
  {{- range include "lowtide.kinds" . | fromYaml }}
  {{- with .cleanupRules }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
  {{- end }}
{{- range $kind := list "Role" "ClusterRole" }}
{{- range $role := list "lowtide" "lowtide-cleanup" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: lowtide-cleanup-as-{{ $role }}
  {{- if eq $kind "Role" }}
  namespace: {{ $.Release.Namespace | quote }}
  {{- end }}
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
  annotations: {{- toYaml $hook | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $role }}}
subjects:
  - {kind: ServiceAccount, name: lowtide-cleanup, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
  annotations: {{- merge (dict "helm.sh/hook-weight" "1") $hook | toYaml | nindent 4 }}
spec:
  backoffLimit: 3
  ttlSecondsAfterFinished: 86400
  template:
    {{- $run := dict "component" "cleanup" "account" "lowtide-cleanup" "words" (list "uninstall" "--yes") }}
    {{- include "lowtide.pluginPod" (merge $run (pick . "Values" "Release" "Chart")) | nindent 4 }}
{{- end }}
