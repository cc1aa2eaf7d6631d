# Its pods come from the ClusterTrainingRuntime that it names, which the cluster must have.
apiVersion: trainer.kubeflow.org/v1alpha1
kind: TrainJob
metadata:
  name: fine-tune
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 4h
    lowtide.dev/deadline: 24h
spec:
  suspend: true
  runtimeRef:
    name: torch-distributed
  trainer:
    numNodes: 2
    command: [sleep, "60"]
    resourcesPerNode:
      requests: {cpu: "4", memory: 16Gi}
