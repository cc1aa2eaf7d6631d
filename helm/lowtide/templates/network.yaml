apiVersion: v1
kind: Service
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector: {{- include "lowtide.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lowtide
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: metrics, protocol: TCP}]
      from: {{- .Values.networkPolicy.metricsFrom | default (list (dict "namespaceSelector" dict)) | toYaml | nindent 8 }}
  egress: {{- toYaml .Values.networkPolicy.egress | nindent 4 }}
{{- end }}
