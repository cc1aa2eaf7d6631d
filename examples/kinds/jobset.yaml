# A leader and four workers, which start together.
apiVersion: jobset.x-k8s.io/v1alpha2
kind: JobSet
metadata:
  name: simulate
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 3h
    lowtide.dev/deadline: 18h
spec:
  suspend: true
  replicatedJobs:
    - name: leader
      template:
        spec:
          template:
            spec:
              restartPolicy: Never
              containers:
                - name: leader
                  image: busybox:1.37
                  command: [sleep, "60"]
                  resources:
                    requests: {cpu: "1", memory: 1Gi}
    - name: workers
      template:
        spec:
          parallelism: 4
          completions: 4
          template:
            spec:
              restartPolicy: Never
              containers:
                - name: worker
                  image: busybox:1.37
                  command: [sleep, "60"]
                  resources:
                    requests: {cpu: "2", memory: 4Gi}
