# A CronJob opts in through its jobTemplate. Its schedule then says when each run is submitted, not when it starts.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: backup
spec:
  schedule: "0 18 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    metadata:
      labels:
        lowtide.dev/managed: "true"
      annotations:
        lowtide.dev/duration: 1h
        lowtide.dev/priority: low
        lowtide.dev/deadline: 12h # from each run's submission
    spec:
      suspend: true
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: backup
              image: busybox:1.37
              command: [sleep, "60"]
              resources:
                requests: {cpu: 500m, memory: 256Mi}
