# Its suspend field is under runPolicy.
apiVersion: kubeflow.org/v1
kind: PyTorchJob
metadata:
  name: train
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 4h
    lowtide.dev/deadline: 24h
spec:
  runPolicy:
    suspend: true
  pytorchReplicaSpecs:
    Master:
      replicas: 1
      template: &pod
        spec:
          containers:
            - name: pytorch
              image: busybox:1.37
              command: [sleep, "60"]
              resources:
                requests: {cpu: "4", memory: 16Gi}
    Worker:
      replicas: 2
      template: *pod
