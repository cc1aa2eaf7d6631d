# A plain pod opts in with the label and the gate. Without the deadline it would start at once.
apiVersion: v1
kind: Pod
metadata:
  name: thumbnails
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/regions: "*"
    lowtide.dev/duration: 20m
    lowtide.dev/deadline: 8h
spec:
  schedulingGates:
    - name: lowtide.dev/hold
  restartPolicy: Never
  containers:
    - name: thumbnails
      image: busybox:1.37
      command: [sleep, "60"]
      resources:
        requests: {cpu: "1", memory: 1Gi}
