{{- if .Values.admission.validateAnnotations }}
{{- $checks := .Files.Get "files/annotation-checks.yaml" | fromYaml }}
{{- range $action, $name := dict "Deny" "lowtide-annotations" "Warn" "lowtide-unknown-annotations" }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
spec:
  failurePolicy: Ignore # the operator checks again
  matchConstraints:
    resourceRules:
      - {apiGroups: [lowtide.dev], apiVersions: ["*"], resources: [batchjobs], operations: [CREATE, UPDATE]}
      - {apiGroups: [batch], apiVersions: [v1], resources: [jobs, cronjobs], operations: [CREATE, UPDATE]}
      {{- range include "lowtide.customKinds" $ | fromYaml }}
      {{- with .custom }}
      - {apiGroups: [{{ .group }}], apiVersions: [{{ .version }}], resources: [{{ .resource }}], operations: [CREATE, UPDATE]}
      {{- end }}
      {{- end }}
  matchConditions:
    - name: opted-in
      expression: >-
        request.kind.kind == 'BatchJob' ||
        (request.kind.kind == 'CronJob' ? object.spec.jobTemplate : object)
        .?metadata.?labels[?'lowtide.dev/managed'].orValue('') == 'true'
    # To refuse a Job that a controller makes would lose its run, with nobody there to read why.
    - name: not-made-by-a-controller
      expression: >-
        request.kind.kind in ['BatchJob', 'CronJob'] || !(
        'lowtide.dev/batchjob' in object.metadata.?labels.orValue({}) ||
        object.metadata.?ownerReferences.orValue([]).exists(owner,
        owner.kind in ['CronJob', 'CronWorkflow', 'ScheduledSparkApplication']))
  variables:
    - name: annotations
      expression: >-
        (request.kind.kind == 'CronJob' ? dyn(object).spec.jobTemplate : dyn(object)).metadata.?annotations.orValue({})
    - name: old
      expression: >-
        oldObject == null ? dyn({}) :
        (request.kind.kind == 'CronJob' ? dyn(oldObject).spec.jobTemplate : dyn(oldObject)).?metadata.orValue({})
    - name: wasOptedIn
      expression: request.kind.kind == 'BatchJob' || variables.old.?labels[?'lowtide.dev/managed'].orValue('') == 'true'
    - name: inherited
      expression: >-
        request.kind.kind == 'BatchJob' && (oldObject == null || dyn(object).spec != dyn(oldObject).spec) ?
        dyn(object).spec.template.?metadata.?annotations.orValue({}) : dyn({})
    # Pairs of key and text. What is already stored is not judged again, so a finalizer can always be removed.
    - name: changed
      expression: >-
        variables.annotations.map(key,
        !(variables.wasOptedIn && variables.old.?annotations[?key] == variables.annotations[?key]),
        [key, variables.annotations[key]]) +
        variables.inherited.map(key, !(key in variables.annotations), [key, variables.inherited[key]])
  validations: {{- get $checks $action | toYaml | nindent 4 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "lowtide.labels" $ | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [{{ $action }}]
{{- end }}
{{- end }}

{{- if .Values.admission.requireJobAccess }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: lowtide-access
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [lowtide.dev], apiVersions: ["*"], resources: [batchjobs], operations: [CREATE, UPDATE]}
  matchConditions:
    - name: says-what-to-run
      expression: oldObject == null || object.spec != oldObject.spec
  validations:
    - expression: authorizer.group('batch').resource('jobs').namespace(request.namespace).check('create').allowed()
      message: a BatchJob makes Jobs, so writing its spec needs the right to create Jobs in its namespace
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: lowtide-access
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  policyName: lowtide-access
  validationActions: [Deny]
{{- end }}

{{- if include "lowtide.suspends" . }}
{{- $custom := include "lowtide.customKinds" . | fromYaml }}
---
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicy
metadata:
  name: lowtide-suspend
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore # the Job then runs at once
  reinvocationPolicy: Never
  paramKind: {apiVersion: lowtide.dev/v1alpha1, kind: Heartbeat}
  matchConstraints:
    resourceRules:
      - {apiGroups: [batch], apiVersions: [v1], resources: [jobs], operations: [CREATE]}
      {{- range $custom }}
      {{- with .custom }}
      - {apiGroups: [{{ .group }}], apiVersions: [{{ .version }}], resources: [{{ .resource }}], operations: [CREATE]}
      {{- end }}
      {{- end }}
    objectSelector:
      matchLabels: {lowtide.dev/managed: "true"}
      matchExpressions:
        - {key: lowtide.dev/batchjob, operator: DoesNotExist}
        - {key: kueue.x-k8s.io/queue-name, operator: DoesNotExist}
  matchConditions:
    - name: run-by-the-job-controller
      expression: >-
        request.kind.kind != 'Job' ||
        object.spec.?managedBy.orValue('kubernetes.io/job-controller') == 'kubernetes.io/job-controller'
    {{- range $key, $kind := $custom }}
    {{- with $kind.holdsIf }}
    - name: safe-for-a-{{ $key }}
      expression: {{ printf "request.kind.kind != '%s' || (%s)" $kind.custom.kind . | quote }}
    {{- end }}
    {{- end }}
    - name: the-operator-watches-this-kind
      expression: request.kind.kind == 'Job' || request.kind.kind in params.spec.?kinds.orValue([])
    # These suspend and resume their children themselves, as in integrations/parents.py.
    - name: not-resumed-by-its-owner
      expression: >-
        !object.metadata.?ownerReferences.orValue([]).exists(owner,
        owner.kind in ['JobSet', 'TrainJob', 'MPIJob', 'AppWrapper'])
    # An expression has no clock, but the API server has just stamped the object's managed fields with the time.
    - name: the-operator-is-at-work
      expression: >-
        object.metadata.?managedFields.orValue([]).exists(entry,
        timestamp(entry.time) <= timestamp(params.spec.validUntil))
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          {{- range $kind := $custom }}
          {{- with $kind.suspendPatch }}
          request.kind.kind == '{{ $kind.custom.kind }}' ? ({{ . }}) :
          {{- end }}
          {{- end }}
          [JSONPatch{op: "add", path: "/spec/suspend", value: true}]
---
apiVersion: {{ include "lowtide.suspends" . }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: lowtide-suspend
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  policyName: lowtide-suspend
  paramRef: {name: lowtide, parameterNotFoundAction: Allow}
{{- end }}
