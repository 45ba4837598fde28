# Threads, memory and run time come from the rules. Copy this folder to add your site's settings.
executor: slurm
jobs: 200
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
# default-resources:
#   slurm_account: my-lab
#   slurm_partition: short
