# Twelve independent tasks. Each is placed alone, and learns from LOWTIDE_TASK_INDEX which part is its own.
apiVersion: lowtide.dev/v1alpha1
kind: BatchJob
metadata:
  name: render-frames
  annotations:
    lowtide.dev/volume: "12" # CPU-hours of all the tasks together: one hour each
    lowtide.dev/priority: low # with no deadline, each starts within this priority's `maxDelay`
    lowtide.dev/regions: "*"
spec:
  tasks: 12
  template:
    spec:
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: render
              image: busybox:1.37
              command: [sh, -c, 'echo "frame $LOWTIDE_TASK_INDEX"; sleep 60']
              resources:
                requests: {cpu: "1", memory: 512Mi}
