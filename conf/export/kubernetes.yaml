# A Kustomize folder for each site, and a summary for the pull request.
checkout_dir: null  # a folder of your Git checkout to keep up to date; its plan is in force unless previous is given
base_dir: null  # your own Kustomize base, whose workloads are patched; null writes whole Deployments
names_file: null  # what your cluster calls the servers, workloads, images and resources
cluster_per_site: false  # true if each site is a cluster of its own, which gets the whole base
namespace: null
node_label: kubernetes.io/hostname  # the label that names a server on its Kubernetes node
units: null  # what an amount of 1 is in Kubernetes, as in {cpu:1m}; null is a core of cpu and 1Gi of memory
resize: 0.2  # in checkout_dir, a pod that stays keeps its requests while they are within this share of its need
autoscaler: null  # hpa or keda: write one for each Deployment, with the schedule as its floor
hand_over: false  # true, once: drop replicas from the workloads that ran with it before they had an autoscaler
timezone: UTC  # of a forecast whose times have no zone, for KEDA's cron triggers
