#!/usr/bin/env bash
# Builds the compiled parts for aarch64, and runs their tests under qemu.
# Needs root on Debian 12, `make install`, and the packages
# mmdebstrap, qemu-user-static, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.
set -euo pipefail
cd "$(dirname "$0")/.."
work=${1:?give a folder for the work}
mkdir -p "$work"
root=$work/root
site=$work/site

if [[ ! -d $site ]]; then
    cat /etc/apt/sources.list.d/*.sources | mmdebstrap --variant=extract --arch=arm64 \
        --include=python3,libpython3-dev,libstdc++6 bookworm "$root" -
    .venv/bin/pip install --quiet --target "$site" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --constraint <(grep -E '^(numpy|scipy|pysam|pyarrow|pandas)==' requirements-dev.lock | cut -d';' -f1 | sort -t= -uk1,1) \
        biopython deflate hypothesis jinja2 jsonschema numpy openpyxl pandas pyarrow pysam pytest pyyaml scipy
fi

rm -rf "$site/outprop"
cp -R src/outprop "$site" && cp -R workflow "$site/outprop" && find "$site/outprop" -name '*.so' -delete
for part in counting/_kernel stats/_loops; do
    .venv/bin/cython --module-name "outprop.${part/\//.}" -o "$work/part.c" "src/outprop/$part.pyx"
    aarch64-linux-gnu-gcc -shared -fPIC -O3 -fwrapv -ffp-contract=off -o "$site/outprop/$part.so" \
        -Isrc/outprop/counting -I"$site/pysam/include/htslib" -I"$root/usr/include/python3.11" \
        -idirafter "$root/usr/include" "$work/part.c"
done

on_arm() { PYTHONPATH=$site qemu-aarch64-static -L "$root" "$root/usr/bin/python3.11" "$@"; }
OUTPROP_EXAMPLES=15 on_arm -m pytest -q -p no:cacheprovider tests/counting/test_counting_{properties,rules}.py \
    tests/counting/test_{alleles,molecules}.py

# The same counts and records as on this machine.
options=(.test/data/tumour.bam --ref .test/data/ref.fa --quiet -o -)
cmp <(on_arm -m outprop count "${options[@]}") <(.venv/bin/outprop count "${options[@]}")
diff <(on_arm -m outprop call "${options[@]}" --format vcf | grep -v '^#') \
    <(.venv/bin/outprop call "${options[@]}" --format vcf | grep -v '^#')
echo 'The same on aarch64'
