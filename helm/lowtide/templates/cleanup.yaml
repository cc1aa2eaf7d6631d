{{- if .Values.cleanup.enabled }}
# The clean-up stops the operator first. The right to do so is a hook too, so it exists only during an uninstall.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
  annotations: {{- include "lowtide.cleanupHook" -1 | nindent 4 }}
rules:
  - apiGroups: [apps]
    resources: [deployments, deployments/scale]
    resourceNames: [lowtide]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
  annotations: {{- include "lowtide.cleanupHook" -1 | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: lowtide-cleanup}
subjects:
  - {kind: ServiceAccount, name: lowtide, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: lowtide-cleanup
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
  annotations: {{- include "lowtide.cleanupHook" 0 | nindent 4 }}
spec:
  backoffLimit: 3
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      {{- $own := dict "app.kubernetes.io/name" "lowtide" "app.kubernetes.io/component" "cleanup" }}
      labels: {{- merge $own .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "lowtide.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: cleanup
          {{- include "lowtide.container" . | nindent 10 }}
          command: [kubectl-lowtide, uninstall, --yes, --operator-namespace={{ .Release.Namespace }}]
          resources: {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 16Mi}
{{- end }}

{{- define "lowtide.cleanupHook" -}}
helm.sh/hook: pre-delete
helm.sh/hook-weight: {{ quote . }}
helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
