# values.schema.json checks these, `config` included, so a mistyped key fails the install.

# lowtide's config file (docs/config.md). Left empty, regions are found from the nodes and get their zone's typical day.
# A change is picked up without a restart.
config: {}

# Plan, explain and count what would have been saved, but delay nothing and write no quota.
dryRun: false

# Each kind of work is planned once the cluster serves it. `jobset: false` switches one off, with lowtide's rights to it.
kinds: {}

# In a checkout, build the Dockerfile, push it, and name it here. A released chart names its own image.
image:
  repository: lowtide
  tag: "" # the chart's appVersion by default
  digest: "" # used in place of the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Feed keys from existing Secrets, by environment variable. A region's `carbon.secret` does the same without a restart.
#   LOWTIDE_ELECTRICITYMAPS_TOKEN: {secret: electricitymaps, key: token}
feedKeys: {}

# Existing ConfigMaps of CSVs. Their keys appear beside the config file, so `path: DE.csv` finds one.
csvConfigMaps: []

# One replica leads, and the others stand by.
replicas: 2
podDisruptionBudget:
  enabled: true

resources:
  requests: {cpu: 500m, memory: 512Mi}
  limits: {cpu: "2", memory: 1536Mi} # the solver is a second process

admission:
  # Refuse bad annotations at `kubectl apply`.
  validateAnnotations: true
  # Let only those who may create Jobs in a namespace write BatchJobs there.
  requireJobAccess: true
  # Let only lowtide and the cluster's administrators edit the status that it keeps in an annotation.
  protectStatus: true
  # Suspend new Jobs labelled lowtide.dev/managed: "true", for as long as the operator is at work.
  # Needs Kubernetes 1.36, or 1.34 with the beta of MutatingAdmissionPolicy on. It is left out on other clusters.
  suspendManagedJobs: true

# A CronJob that starts held work which is overdue, every two minutes, in case the operator is down.
watchdog:
  enabled: true

# Before an uninstall, release the held jobs and remove the quotas and finalizers.
cleanup:
  enabled: true

# Where the metrics and probes listen. On an IPv6 cluster, "[::]".
metricsHost: 0.0.0.0

# These two need the Prometheus Operator. `labels` are for your Prometheus's selectors.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  namespace: "" # the release's by default
  labels: {grafana_dashboard: "1"}
  annotations: {}

networkPolicy:
  enabled: false
  # NetworkPolicy peers that may read the metrics. Empty lets every pod of the cluster do so.
  metricsFrom: []
  # Where the operator may connect: DNS, and HTTPS for API servers and feeds. Add your Prometheus if regions query it.
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - ports: [{port: 443, protocol: TCP}, {port: 6443, protocol: TCP}]

# Set these two to null on OpenShift, which assigns its own.
runAsUser: 65532
runAsGroup: 65532

priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {} # by default, replicas prefer different nodes
podAnnotations: {}
podLabels: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
