# An ordinary Job opts in with the label and `suspend: true`. lowtide resumes it at its time.
apiVersion: batch/v1
kind: Job
metadata:
  name: reindex
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 90m
    lowtide.dev/priority: normal
spec:
  suspend: true
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: reindex
          image: busybox:1.37
          command: [sleep, "60"]
          resources:
            requests: {cpu: "1", memory: 1Gi}
