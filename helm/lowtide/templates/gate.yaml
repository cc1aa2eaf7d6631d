{{- if and (include "lowtide.suspends" .) (include "lowtide.plans" (list . "pod")) }}
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicy
metadata:
  name: lowtide-gate
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore # the pod then runs at once
  reinvocationPolicy: Never
  paramKind: {apiVersion: lowtide.dev/v1alpha1, kind: Heartbeat}
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}
    objectSelector:
      matchLabels: {lowtide.dev/managed: "true"}
      matchExpressions:
        - {key: kueue.x-k8s.io/queue-name, operator: DoesNotExist}
        - {key: kueue.x-k8s.io/managed, operator: DoesNotExist}
        - {key: kueue.x-k8s.io/podset, operator: DoesNotExist}
        - {key: sparkoperator.k8s.io/app-name, operator: DoesNotExist}
  matchConditions:
    # The API server would refuse a gate beside a node's name, and the same gate twice.
    - name: can-be-gated
      expression: >-
        object.spec.?nodeName.orValue('') == '' &&
        !object.spec.?schedulingGates.orValue([]).exists(gate, gate.name.startsWith('lowtide.dev/'))
    # As in integrations/parents.py.
    - name: not-part-of-a-whole-or-a-service
      expression: >-
        !object.metadata.?ownerReferences.orValue([]).exists(owner, owner.kind in [
        'JobSet', 'TrainJob', 'MPIJob', 'AppWrapper', 'Job', 'RayJob', 'RayCluster', 'SparkApplication',
        'PyTorchJob', 'TFJob', 'XGBoostJob', 'PaddleJob', 'JAXJob',
        'ReplicaSet', 'ReplicationController', 'StatefulSet', 'DaemonSet', 'Node'] ||
        (owner.?controller.orValue(false) && object.spec.restartPolicy == 'Always'))
    - name: the-operator-watches-pods
      expression: "'Pod' in params.spec.?kinds.orValue([])"
    - name: the-operator-is-at-work
      expression: >-
        object.metadata.?managedFields.orValue([]).exists(entry,
        timestamp(entry.time) <= timestamp(params.spec.validUntil))
  mutations:
    # Not an ApplyConfiguration, which passes over a pod that repeats an environment variable.
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          has(object.spec.schedulingGates) ?
          [JSONPatch{op: "add", path: "/spec/schedulingGates/-", value: {"name": "lowtide.dev/hold"}}] :
          [JSONPatch{op: "add", path: "/spec/schedulingGates", value: [{"name": "lowtide.dev/hold"}]}]
---
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: lowtide-gate
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  policyName: lowtide-gate
  paramRef: {name: lowtide, parameterNotFoundAction: Allow}
{{- end }}
