# Every option of the chart, switched on or changed.
config:
  slot: 30m
  margin: 0
  regions:
    - name: north
      carbon: {provider: csv, path: north.csv}
      capacity: {cpu: 2000000, memory: 8Ti, nvidia.com/gpu: "64"}
      inflexible: {cpu: 500m}
    - name: south
      carbon: {provider: electricitymaps, zone: DE}
      inflexible: {provider: prometheus, url: "http://prometheus:9090", queries: {cpu: 'sum(x{a="{{ b }}"})'}}
  priorities:
    only: {weight: 1000000, maxDelay: 1 day}
  operator: {trustKubeconfigs: true}
dryRun: true
image:
  repository: registry.example/lowtide
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
  pullPolicy: Always
imagePullSecrets: [{name: registry}]
feedKeys:
  LOWTIDE_ELECTRICITYMAPS_TOKEN: {secret: feed, key: token}
csvConfigMaps: [csvs]
replicas: 3
metricsHost: "[::]"
serviceMonitor: {enabled: true, interval: 1m, labels: {release: monitoring}}
prometheusRule: {enabled: true, labels: {release: monitoring}}
dashboard: {enabled: true, namespace: default, annotations: {grafana_folder: Platform}}
networkPolicy: {enabled: true}
priorityClassName: system-cluster-critical
nodeSelector: {pool: system}
tolerations: [{key: system, operator: Exists}]
affinity:
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector:
          matchLabels: {app.kubernetes.io/name: lowtide}
podAnnotations: {example.com/owner: platform}
podLabels: {team: platform}
extraEnv: [{name: HTTPS_PROXY, value: "http://proxy.example:3128"}]
extraVolumes: [{name: history, persistentVolumeClaim: {claimName: history}}]
extraVolumeMounts: [{name: history, mountPath: /data}]
