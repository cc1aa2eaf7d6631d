apiVersion: apps/v1
kind: Deployment
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "lowtide.selector" . | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {{- merge (include "lowtide.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "lowtide.pod" . | nindent 6 }}
      serviceAccountName: lowtide
      affinity:
        {{- with .Values.affinity }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "lowtide.selector" . | nindent 20 }}
        {{- end }}
      containers:
        - name: operator
          {{- include "lowtide.container" . | nindent 10 }}
          args:
            - --config=/etc/lowtide/config.yaml
            - --namespace={{ .Release.Namespace }}
            - --metrics-address={{ .Values.metricsHost }}:8080
            {{- if .Values.dryRun }}
            - --dry-run
            {{- end }}
            {{- range $key, $on := .Values.kinds }}
            {{- if not $on }}
            - --without={{ $key }}
            {{- end }}
            {{- end }}
          {{- if or .Values.feedKeys .Values.extraEnv }}
          env:
            {{- range $name, $source := .Values.feedKeys }}
            - name: {{ $name | quote }}
              valueFrom:
                secretKeyRef: {name: {{ $source.secret | quote }}, key: {{ $source.key | quote }}}
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources: {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/lowtide, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          projected:
            sources:
              {{- range prepend .Values.csvConfigMaps "lowtide-config" }}
              - configMap: {name: {{ quote . }}}
              {{- end }}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
{{- if and .Values.podDisruptionBudget.enabled (gt (int .Values.replicas) 1) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "lowtide.selector" . | nindent 6 }}
{{- end }}
