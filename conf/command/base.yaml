# @package _global_
seed: 0
output_dir: null  # null makes a new folder under outputs/
cluster: null  # a Dask scheduler's address, as in tcp://10.0.0.5:8786; null stays on this machine
encoding: null  # the code page of your files that are not Unicode, as in cp1250; data.encoding and links.encoding win
mlflow:
  experiment: vnfcast
  run_name: null

# Runs are recorded in MLflow, so Hydra keeps no folders or logs of its own.
hydra:
  run:
    dir: .
  sweep:
    dir: ${oc.env:VNFCAST_INVOCATION}
    subdir: .
  output_subdir: null
