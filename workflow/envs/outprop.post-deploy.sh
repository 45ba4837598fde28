#!/usr/bin/env bash
set -euo pipefail
python -m pip install "${OUTPROP_SOURCE:?set it to the path of a checkout or a wheel of outprop}"
