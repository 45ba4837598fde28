# In a checkout: micromamba create -f environment.yml, or conda env create -f environment.yml
name: outprop
channels:
  - conda-forge
dependencies:
  - python >=3.11,<3.14
  - c-compiler
  - pip
  - pip:
      - .
