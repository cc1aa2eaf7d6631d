apiVersion: v1
kind: ServiceAccount
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide
  labels: {{- include "lowtide.labels" . | nindent 4 }}
rules:
  # patch: a finalizer. delete: the TTL.
  - apiGroups: [lowtide.dev]
    resources: [batchjobs]
    verbs: [get, list, watch, patch, delete]
  - apiGroups: [lowtide.dev]
    resources: [batchjobs/status]
    verbs: [patch]
  # Lets a child Job block its owner's deletion where OwnerReferencesPermissionEnforcement is on.
  - apiGroups: [lowtide.dev]
    resources: [batchjobs/finalizers]
    verbs: [update]
  - apiGroups: [lowtide.dev]
    resources: [capacitycurves]
    verbs: [list, watch, create, update, delete]
  - apiGroups: [lowtide.dev]
    resources: [heartbeats]
    verbs: [list, create, patch, delete]
  # To know when a Job's CronJob is next due.
  - apiGroups: [batch]
    resources: [cronjobs]
    verbs: [get]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [get, list, watch, create, patch, delete]
  # To clear the start time of a Job that lowtide has paused, or the pause would count towards activeDeadlineSeconds.
  - apiGroups: [batch]
    resources: [jobs/status]
    verbs: [patch]
  {{- range include "lowtide.kinds" . | fromYaml }}
  {{- toYaml .rules | nindent 2 }}
  {{- end }}
  # create: only ever as a dry run, to learn a pod's size and whether it would be refused.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, create]
  - apiGroups: [""]
    resources: [nodes, limitranges]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch, create, update, delete]
  - apiGroups: [scheduling.k8s.io]
    resources: [priorityclasses]
    verbs: [list, watch, create, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # How far the cluster can grow.
  - apiGroups: [karpenter.sh]
    resources: [nodepools]
    verbs: [list]
  # The ConfigMaps that cluster-autoscaler and Azure's carbon intensity exporter write.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get]
    resourceNames:
      - cluster-autoscaler-status
      - carbon-intensity
      {{- range (.Values.config).regions }}
      {{- with (.carbon).configMap }}
      - {{ base . | quote }}
      {{- end }}
      {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lowtide
  labels: {{- include "lowtide.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lowtide}
subjects:
  - {kind: ServiceAccount, name: lowtide, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [lowtide]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [create]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [lowtide-ledger, lowtide-history]
    verbs: [get, update]
  # The watchdog and the clean-up read the config from here.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [lowtide-config]
    verbs: [get]
  # Feed keys and other clusters' kubeconfigs. Without list, it can read only those whose names it is told.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: lowtide
  namespace: {{ .Release.Namespace }}
  labels: {{- include "lowtide.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: lowtide}
subjects:
  - {kind: ServiceAccount, name: lowtide, namespace: {{ .Release.Namespace | quote }}}
---
# Adds BatchJobs to the built-in roles that can already do the same with Jobs.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide-edit
  labels:
    {{- include "lowtide.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [lowtide.dev]
    resources: [batchjobs]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide-view
  labels:
    {{- include "lowtide.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [lowtide.dev]
    resources: [batchjobs, capacitycurves, heartbeats]
    verbs: [get, list, watch]
