# The kinds of work that can be switched off, each under its key in the value `kinds`.
#   rules: What the operator's ClusterRole gains.
pod:
  rules:
    - {apiGroups: [""], resources: [pods], verbs: [get, patch]}
