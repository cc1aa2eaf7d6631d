# A queued Job opts in with lowtide's label, as any other does. Kueue suspends it, so it needs no `suspend: true`.
apiVersion: batch/v1
kind: Job
metadata:
  name: embeddings
  labels:
    kueue.x-k8s.io/queue-name: batch
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 30m
    lowtide.dev/deadline: 12h
spec:
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: embeddings
          image: busybox:1.37
          command: [sleep, "60"]
          resources:
            requests: {cpu: "8", memory: 16Gi}
