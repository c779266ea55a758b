# @package _global_
seed: 0
output_dir: null  # null makes a new folder under outputs/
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
  help:
    template: |
      ${hydra.help.header}
      Choose from each group with group=option:

      $APP_CONFIG_GROUPS
      Set any key with key=value, and sweep with --multirun key=a,b:

      $CONFIG
