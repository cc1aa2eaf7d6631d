# A day's training that sits out the dirty hours. It saves its work when it is told to stop; see docs/pausing.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: checkpoints
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: long-training
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 24h
    lowtide.dev/deadline: 48h
    lowtide.dev/regions: "*" # if the volume exists already, name its region as lowtide.dev/home instead
    lowtide.dev/pausable: 4h # it runs at least this long between pauses
    lowtide.dev/restart: 10m # to pull the image, load the checkpoint and redo the step that was cut short
spec:
  suspend: true
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 120 # longer than it takes to write a checkpoint
      volumes:
        - name: checkpoints
          persistentVolumeClaim: {claimName: checkpoints}
      containers:
        - name: train
          image: busybox:1.37
          volumeMounts:
            - {name: checkpoints, mountPath: /checkpoints}
          env:
            - {name: CHECKPOINT, value: /checkpoints/step}
            - {name: STEPS, value: "1440"}
            - {name: STEP_SECONDS, value: "60"}
          resources:
            requests: {cpu: "4", memory: 8Gi}
          command:
            - sh
            - -ec
            - |
              # By a rename, so that a kill in the middle leaves the last checkpoint whole.
              save() { echo "$step" > "$CHECKPOINT.new"; mv "$CHECKPOINT.new" "$CHECKPOINT"; }

              step=0
              if [ -f "$CHECKPOINT" ]; then read -r step < "$CHECKPOINT"; fi
              # Not exit 0: after an eviction, that would count as the Job's success.
              trap 'save; echo "saved at step $step"; exit 143' TERM
              echo "starting at step $step"

              while [ "$step" -lt "$STEPS" ]; do
                # The work. It runs in the background, since a shell handles no signal during a foreground command.
                sleep "$STEP_SECONDS" &
                wait $!
                step=$((step + 1))
                # A node can be lost without warning, so save now and then too.
                if [ $((step % 30)) -eq 0 ]; then save; fi
                echo "finished step $step"
              done
