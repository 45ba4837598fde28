# Untested. In a checkout: conda env create -f environment.yml
name: outprop
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - c-compiler
  - pip
  - pip:
      - .
