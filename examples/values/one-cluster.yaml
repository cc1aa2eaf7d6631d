# One cluster in one region, with a live feed and all the monitoring. Jobs are shifted in time.
# The Secret: kubectl -n lowtide create secret generic electricitymaps --from-literal=token=...
config:
  regions:
    - name: europe-west3
      carbon: {provider: electricitymaps, zone: DE, secret: electricitymaps}
  operator: {ttlAfterFinished: 7d}

# The first two need the Prometheus Operator. The label is the one that kube-prometheus-stack selects by default.
serviceMonitor:
  enabled: true
  labels: {release: kube-prometheus-stack}
prometheusRule:
  enabled: true
  labels: {release: kube-prometheus-stack}
dashboard:
  enabled: true
