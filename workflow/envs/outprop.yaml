# outprop is in no channel. Under --sdm conda, the workflow uses a copy of this file with Python
# pinned, beside a script that installs outprop: see src/outprop/pipeline/conda.py.
channels:
  - conda-forge
dependencies:
  - python
  - pip
