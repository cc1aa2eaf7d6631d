apiVersion: v2
name: lowtide
description: Runs batch jobs when and where the grid is cleanest, and still meets their deadlines.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [batch, carbon, scheduling]
