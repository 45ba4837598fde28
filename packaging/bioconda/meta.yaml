{% set version = "0.4.0" %}

package:
  name: outprop
  version: {{ version }}

# For Bioconda, put the url and the sha256 of the published sdist in the place of this path.
source:
  path: ../..

build:
  number: 0
  skip: true  # [py < 311]
  script: {{ PYTHON }} -m pip install . --no-deps --no-build-isolation --no-cache-dir -vvv
  entry_points:
    - outprop = outprop.cli:main
  run_exports:
    - {{ pin_subpackage("outprop", max_pin="x.x") }}

requirements:
  build:
    - {{ compiler("c") }}
  host:
    - python
    - pip
    - cython >=3.0.11
    - pysam >=0.22.1
    - setuptools >=77
    - vl-convert-python >=1.9
  # deflate is in no channel. It only adds speed, and Bioconda's pysam has libdeflate itself.
  run:
    - python
    - jinja2 >=3.1
    - jsonschema >=4.18
    - numpy >=2.0
    - biopython >=1.81
    - openpyxl >=3.1
    - pandas >=2.2
    - pyarrow >=17
    - pygments >=2.15
    - pysam >=0.22.1
    - pyyaml >=6
    - scipy >=1.13
    - snakemake-minimal >=9.27,<10

test:
  commands:
    - outprop demo -o demo

about:
  license: MIT
  license_file: LICENSE
  summary: Low-frequency variants in deep sequencing, found as outlying proportions

extra:
  additional-platforms:
    - linux-aarch64
    - osx-arm64
