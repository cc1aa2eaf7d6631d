# KubeRay suspends only a RayJob that has its own cluster, and shuts it down at the end.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: tune
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 2h
    lowtide.dev/deadline: 12h
spec:
  suspend: true
  shutdownAfterJobFinishes: true
  entrypoint: python -c "import ray; ray.init(); print(ray.cluster_resources())"
  rayClusterSpec:
    headGroupSpec:
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: head
              image: rayproject/ray:2.46.0
              resources:
                requests: {cpu: "1", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: rayproject/ray:2.46.0
                resources:
                  requests: {cpu: "4", memory: 8Gi}
