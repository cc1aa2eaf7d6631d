{{- if and (include "lowtide.suspends" .) (include "lowtide.plans" (list . "kueue")) }}
# Kueue reserves quota, and preempts for it, before it asks a check. A Workload that is made inactive does neither.
# It has its owner's label only if Kueue's `integrations.labelKeysToCopy` lists that.
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicy
metadata:
  name: lowtide-kueue
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore # the AdmissionCheck then catches it
  reinvocationPolicy: Never
  paramKind: {apiVersion: lowtide.dev/v1alpha1, kind: Heartbeat}
  matchConstraints:
    resourceRules:
      - {apiGroups: [kueue.x-k8s.io], apiVersions: [v1beta2], resources: [workloads], operations: [CREATE]}
    objectSelector:
      matchLabels: {lowtide.dev/managed: "true"}
      matchExpressions:
        - {key: operator.lowtide.dev/stage, operator: DoesNotExist}
        - {key: kueue.x-k8s.io/multikueue-origin, operator: DoesNotExist}
  matchConditions:
    - name: not-held-by-another
      expression: object.spec.?active.orValue(true) == true
    - name: not-part-of-an-elastic-job
      expression: "!('kueue.x-k8s.io/elastic-job' in object.metadata.?annotations.orValue({}))"
    - name: the-operator-sees-workloads
      expression: "'Workload' in params.spec.?kinds.orValue([])"
    - name: the-operator-is-at-work
      expression: >-
        object.metadata.?managedFields.orValue([]).exists(entry,
        timestamp(entry.time) <= timestamp(params.spec.validUntil))
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          [JSONPatch{op: "add", path: "/spec/active", value: false},
          JSONPatch{op: "add", path: "/metadata/labels/operator.lowtide.dev~1stage", value: "new"}]
---
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: lowtide-kueue
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  policyName: lowtide-kueue
  paramRef: {name: lowtide, parameterNotFoundAction: Allow}
{{- end }}
