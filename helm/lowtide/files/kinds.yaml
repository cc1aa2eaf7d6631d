# The kinds of work that can be switched off, each under its key in the value `kinds`.
#   rules: What the operator's ClusterRole gains.
#   cleanupRules: What that of the uninstall hook gains.
#   custom: The resource whose annotations are checked, and which is suspended at its creation.
#   holdsIf: When it is safe to suspend it, in CEL. By default always.
#   suspendPatch: How, if its field is not spec.suspend.
jobset:
  rules:
    - {apiGroups: [jobset.x-k8s.io], resources: [jobsets], verbs: [get, list, watch, patch]}
  custom: {group: jobset.x-k8s.io, version: v1alpha2, kind: JobSet, resource: jobsets}
  holdsIf: >-
    object.spec.?managedBy.orValue('jobset.sigs.k8s.io/jobset-controller') == 'jobset.sigs.k8s.io/jobset-controller'
rayjob:
  rules:
    - {apiGroups: [ray.io], resources: [rayjobs], verbs: [get, list, watch, patch]}
  custom: {group: ray.io, version: v1, kind: RayJob, resource: rayjobs}
  # KubeRay fails any other RayJob that is suspended.
  holdsIf: >-
    object.spec.?shutdownAfterJobFinishes.orValue(false) && size(object.spec.?clusterSelector.orValue({})) == 0 &&
    object.spec.?managedBy.orValue('ray.io/kuberay-operator') == 'ray.io/kuberay-operator'
trainjob:
  rules:
    - {apiGroups: [trainer.kubeflow.org], resources: [trainjobs], verbs: [get, list, watch, patch]}
    - {apiGroups: [trainer.kubeflow.org], resources: [trainingruntimes, clustertrainingruntimes], verbs: [get]}
  custom: {group: trainer.kubeflow.org, version: v1alpha1, kind: TrainJob, resource: trainjobs}
  holdsIf: >-
    object.spec.?managedBy.orValue('trainer.kubeflow.org/trainjob-controller') ==
    'trainer.kubeflow.org/trainjob-controller'
pytorchjob:
  rules:
    - {apiGroups: [kubeflow.org], resources: [pytorchjobs], verbs: [get, list, watch, patch]}
  custom: {group: kubeflow.org, version: v1, kind: PyTorchJob, resource: pytorchjobs}
  holdsIf: >-
    object.spec.?runPolicy.?managedBy.orValue('kubeflow.org/training-operator') == 'kubeflow.org/training-operator'
  suspendPatch: >-
    has(object.spec.runPolicy) ? [JSONPatch{op: "add", path: "/spec/runPolicy/suspend", value: true}] :
    [JSONPatch{op: "add", path: "/spec/runPolicy", value: {"suspend": true}}]
sparkapplication:
  rules:
    - {apiGroups: [sparkoperator.k8s.io], resources: [sparkapplications], verbs: [get, list, watch, patch]}
    - {apiGroups: [sparkoperator.k8s.io], resources: [scheduledsparkapplications], verbs: [get]}
  cleanupRules:
    - {apiGroups: [sparkoperator.k8s.io], resources: [scheduledsparkapplications], verbs: [list, patch]}
  custom: {group: sparkoperator.k8s.io, version: v1beta2, kind: SparkApplication, resource: sparkapplications}
workflow:
  rules:
    - {apiGroups: [argoproj.io], resources: [workflows], verbs: [get, list, watch, patch]}
    - {apiGroups: [argoproj.io], resources: [cronworkflows], verbs: [get]}
  cleanupRules:
    - {apiGroups: [argoproj.io], resources: [cronworkflows], verbs: [list, patch]}
  custom: {group: argoproj.io, version: v1alpha1, kind: Workflow, resource: workflows}
  # Argo counts the deadline down while a Workflow is suspended.
  holdsIf: "!has(object.spec.activeDeadlineSeconds)"
pod:
  rules:
    - {apiGroups: [""], resources: [pods], verbs: [get, patch]}
kueue:
  rules:
    - {apiGroups: [kueue.x-k8s.io], resources: [workloads], verbs: [get, list, watch, patch]}
    - {apiGroups: [kueue.x-k8s.io], resources: [workloads/status], verbs: [patch]}
    - {apiGroups: [kueue.x-k8s.io], resources: [admissionchecks], verbs: [list, watch, create]}
    - {apiGroups: [kueue.x-k8s.io], resources: [admissionchecks/status], resourceNames: [lowtide], verbs: [patch]}
    - {apiGroups: [kueue.x-k8s.io], resources: [clusterqueues, localqueues, cohorts, resourceflavors], verbs: [list, watch]}
    # To read the label and annotations of the kinds that Kueue queues.
    - {apiGroups: [""], resources: [pods], verbs: [get]}
    - {apiGroups: [jobset.x-k8s.io], resources: [jobsets], verbs: [get, list, watch]}
    - {apiGroups: [ray.io], resources: [rayjobs, rayclusters], verbs: [get, list, watch]}
    - {apiGroups: [trainer.kubeflow.org], resources: [trainjobs], verbs: [get, list, watch]}
    - {apiGroups: [kubeflow.org], resources: [jaxjobs, mpijobs, paddlejobs, pytorchjobs, tfjobs, xgboostjobs], verbs: [get, list, watch]}
    - {apiGroups: [sparkoperator.k8s.io], resources: [sparkapplications], verbs: [get, list, watch]}
    - {apiGroups: [workload.codeflare.dev], resources: [appwrappers], verbs: [get, list, watch]}
  cleanupRules: # so that no ClusterQueue waits for a check that nothing answers
    - {apiGroups: [kueue.x-k8s.io], resources: [clusterqueues], verbs: [get, patch]}
    - {apiGroups: [kueue.x-k8s.io], resources: [admissionchecks], resourceNames: [lowtide], verbs: [delete]}
