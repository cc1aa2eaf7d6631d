# The least that lowtide needs in a cluster that it sends work to. Apply it there; see docs/clusters.md.
apiVersion: v1
kind: Namespace
metadata:
  name: lowtide-remote
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: lowtide
  namespace: lowtide-remote
---
apiVersion: v1
kind: Secret
metadata:
  name: lowtide-token
  namespace: lowtide-remote
  annotations: {kubernetes.io/service-account.name: lowtide}
type: kubernetes.io/service-account-token
---
# Across the cluster it can only look, and keep its PriorityClasses.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide-remote
rules:
  - apiGroups: [""]
    resources: [nodes, pods, limitranges, resourcequotas]
    verbs: [list, watch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  - apiGroups: [scheduling.k8s.io]
    resources: [priorityclasses]
    verbs: [list, watch, create, delete]
  # How far it can grow. Without these two, lowtide goes by its nodes.
  - apiGroups: [karpenter.sh]
    resources: [nodepools]
    verbs: [list]
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [cluster-autoscaler-status]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: lowtide-remote
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: lowtide-remote}
subjects:
  - {kind: ServiceAccount, name: lowtide, namespace: lowtide-remote}
---
# Bind this in each namespace that may receive work:
#   kubectl create rolebinding lowtide -n team-a --clusterrole lowtide-remote-jobs --serviceaccount lowtide-remote:lowtide
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: lowtide-remote-jobs
rules:
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [get, create, patch, delete]
  # To clear the start time of a Job that lowtide has paused. Without this, no Job is paused here.
  - apiGroups: [batch]
    resources: [jobs/status]
    verbs: [patch]
  # Only ever as a dry run, to learn a pod's size and whether it would be refused.
  - apiGroups: [""]
    resources: [pods]
    verbs: [create]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get]
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [create, update, delete]
