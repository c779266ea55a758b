defaults:
  - command/base
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The keys of train and place hold too, typed or in the site file.
state_dir: null  # keeps the last forecast and plan; null is site.state beside site.yaml, or else vnfcast.state
max_chance: null  # traffic is at risk if a server, link or pool is likelier than this to be overloaded; null is 0.2
min_coverage: null  # warn if a smaller share of what happened was under the last bound; null is 0.95, or less for a low margin
exit_status: null  # true ends with 3 for "changes proposed", 4 for "traffic at risk" and 5 for "doubtful data"; null is false
textfile_path: null  # also write metrics.prom here, as for node_exporter's textfile collector
wait: 3600  # seconds to wait for another run on the same state_dir

hydra:
  help:
    header: |
      Fetch, forecast, plan and export in one run, for cron or a CI job.

        python -m pipelines.daily site=site.yaml
        python -m pipelines.daily site=site.yaml exit_status=true textfile_path=metrics/vnfcast.prom

      It also takes every key of train and place, as in horizon=24 or export=kubernetes.
