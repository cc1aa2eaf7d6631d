"""What the planner reads and writes.

Times are seconds since the Unix epoch, spans are seconds, and resources are in Kubernetes' base units: cores, bytes
and devices. Intensities are g/kWh.
"""
