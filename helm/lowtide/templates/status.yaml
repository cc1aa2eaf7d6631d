{{- /* `helm upgrade --reuse-values` from a release without this key leaves it unset. */}}
{{- if dig "protectStatus" true .Values.admission }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: lowtide-status
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore # the operator believes a status only so far
  # Not by the label, which could be taken off for the edit. A new object cannot know its uid, so CREATE is safe.
  matchConstraints:
    resourceRules:
      - {apiGroups: [batch], apiVersions: [v1], resources: [jobs], operations: [UPDATE]}
      {{- range include "lowtide.kinds" . | fromYaml }}
      {{- range .rules }}
      {{- if has "patch" .verbs }}
      - {apiGroups: {{ toJson .apiGroups }}, apiVersions: ["*"], resources: {{ toJson .resources }}, operations: [UPDATE]}
      {{- end }}
      {{- end }}
      {{- end }}
  matchConditions:
    - name: changes-the-status
      expression: >-
        object.metadata.?annotations[?'operator.lowtide.dev/status'] !=
        oldObject.metadata.?annotations[?'operator.lowtide.dev/status']
  variables:
    - name: status
      expression: object.metadata.?annotations[?'operator.lowtide.dev/status'].orValue('')
  validations:
    # A status without this object's uid is ignored, as when an exported manifest is applied. JSON could escape the uid.
    - expression: >-
        !(variables.status.contains(dyn(object).metadata.uid) || variables.status.contains('\\u')) ||
        authorizer.group('lowtide.dev').resource('batchjobs').subresource('status').check('patch').allowed()
      message: the annotation operator.lowtide.dev/status is written by lowtide alone; leave it as it is, or remove it
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: lowtide-status
  labels: {{- include "lowtide.labels" . | nindent 4 }}
spec:
  policyName: lowtide-status
  validationActions: [Deny]
{{- end }}
