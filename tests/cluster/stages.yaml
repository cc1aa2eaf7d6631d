# How KWOK plays a kubelet. A pod's own annotations steer it:
#   test.lowtide.dev/runtime: 5s                 how long a Job's pod runs (2s by default); so does a pod that has
#                                                opted in and has this annotation; other pods run for ever
#   test.lowtide.dev/fail: "true"                it ends in failure
#   test.lowtide.dev/waiting: ImagePullBackOff   it never starts, for this reason
#   test.lowtide.dev/stopping: 1m                how long it takes to stop, once deleted
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: start}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Pending]}
      - {key: '.metadata.annotations["test.lowtide.dev/waiting"]', operator: DoesNotExist}
  # On a new node, KWOK may play this twice, which cancels the pod's `end`. The ID has nanoseconds, so that the second
  # patch changes the pod, and `end` is scheduled again.
  next:
    statusTemplate: |
      phase: Running
      startTime: {{ Now | Quote }}
      conditions:
      - {type: Ready, status: "True", lastTransitionTime: {{ Now | Quote }} }
      containerStatuses:
      {{ range .spec.containers }}
      - name: {{ .name | Quote }}
        image: {{ .image | Quote }}
        containerID: {{ print "kwok://" Now | Quote }}
        ready: true
        state: {running: {startedAt: {{ Now | Quote }} }}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: stick}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.containerStatuses, operator: DoesNotExist}
      - {key: '.metadata.annotations["test.lowtide.dev/waiting"]', operator: Exists}
  next:
    statusTemplate: |
      {{ $reason := index .metadata.annotations "test.lowtide.dev/waiting" }}
      containerStatuses:
      {{ range .spec.containers }}
      - name: {{ .name | Quote }}
        image: {{ .image | Quote }}
        state: {waiting: {reason: {{ $reason | Quote }} }}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: end}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: .status.phase, operator: In, values: [Running]}
      - key: >-
          .metadata | (.ownerReferences // [] | .[].kind),
          (select(.annotations["test.lowtide.dev/runtime"]) | .labels["lowtide.dev/managed"])
        operator: In
        values: [Job, "true"]
  delay:
    durationMilliseconds: 2000
    durationFrom: {expressionFrom: '.metadata.annotations["test.lowtide.dev/runtime"]'}
  next:
    statusTemplate: |
      {{ $fails := eq (dig "annotations" "test.lowtide.dev/fail" "" .metadata) "true" }}
      {{ $started := .status.startTime }}
      phase: {{ if $fails }}Failed{{ else }}Succeeded{{ end }}
      conditions:
      - {type: Ready, status: "False", lastTransitionTime: {{ Now | Quote }} }
      containerStatuses:
      {{ range .spec.containers }}
      - name: {{ .name | Quote }}
        image: {{ .image | Quote }}
        ready: false
        state:
          terminated:
            exitCode: {{ if $fails }}1{{ else }}0{{ end }}
            startedAt: {{ $started | Quote }}
            finishedAt: {{ Now | Quote }}
      {{ end }}
---
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: remove}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .metadata.deletionTimestamp, operator: Exists}
  delay:
    durationMilliseconds: 0
    durationFrom: {expressionFrom: '.metadata.annotations["test.lowtide.dev/stopping"]'}
  next: {delete: true}
---
# KWOK looks after no pods unless it has a stage for nodes.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: register}
spec:
  resourceRef: {apiGroup: v1, kind: Node}
  selector:
    matchExpressions:
      - {key: .status.conditions, operator: DoesNotExist}
  next:
    statusTemplate: |
      conditions:
      - {type: Ready, status: "True"}
