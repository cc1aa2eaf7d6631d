# It needs Spark Operator 2.4 or later, and a ServiceAccount with which the driver may make pods.
apiVersion: sparkoperator.k8s.io/v1beta2
kind: SparkApplication
metadata:
  name: aggregate
  labels:
    lowtide.dev/managed: "true"
  annotations:
    lowtide.dev/duration: 90m
    lowtide.dev/deadline: 8h
spec:
  suspend: true
  type: Scala
  mode: cluster
  image: spark:4.0.0
  sparkVersion: 4.0.0
  mainClass: org.apache.spark.examples.SparkPi
  mainApplicationFile: local:///opt/spark/examples/jars/spark-examples.jar
  driver:
    cores: 1
    memory: 2g
    serviceAccount: spark-operator-spark
  executor:
    instances: 4
    cores: 2
    memory: 4g
