# A Workflow has no fixed size, so it says what its pods request together at their peak.
apiVersion: argoproj.io/v1alpha1
kind: Workflow
metadata:
  name: report
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 1h
    lowtide.dev/deadline: 10h
    lowtide.dev/requests: cpu=4,memory=8Gi
spec:
  suspend: true
  entrypoint: all
  templates:
    - name: all
      steps:
        - - {name: orders, template: extract}
          - {name: returns, template: extract}
    - name: extract
      container:
        image: busybox:1.37
        command: [sleep, "60"]
        resources:
          requests: {cpu: "2", memory: 4Gi}
