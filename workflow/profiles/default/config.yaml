# Outputs appear whole or not at all, so a job that was cut off can simply run again.
rerun-incomplete: true
