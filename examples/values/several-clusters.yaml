# lowtide runs in Frankfurt, and may send jobs to clusters in Finland and London.
# Each of those needs examples/remote/rbac.yaml, and a Secret here with its kubeconfig: see docs/clusters.md.
config:
  regions:
    - name: europe-west3
      carbon: {provider: energycharts, zone: de}
    - name: europe-north1
      carbon: {provider: energycharts, zone: fi}
      kubeconfigSecret: europe-north1
      namespaces: ["team-*"]
    - name: europe-west2
      carbon: {provider: neso}
      kubeconfigSecret: europe-west2
      namespaces: [team-research]
      capacity: {cpu: 400, memory: 1600Gi} # this one autoscales, so its nodes of today are no measure
  links:
    - {between: [europe-west3, europe-north1], cost: 1h}
    - {between: [europe-west3, europe-west2], cost: 2h, delay: 20m}
  defaults: {home: europe-west3}

networkPolicy:
  enabled: true
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
