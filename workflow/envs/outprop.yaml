# outprop itself is in no channel: outprop.post-deploy.sh builds it into this environment.
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - c-compiler
  - pip
