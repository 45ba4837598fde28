"""What pyproject.toml cannot declare: the compiled parts, and the workflow's place in the wheel."""

import runpy
from pathlib import Path

import pysam
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

counting = Path("src/outprop/counting")

# Nothing is linked: the kernel finds htslib in pysam when it is imported.
kernel = Extension(
    "outprop.counting._kernel",
    [str(counting / "_kernel.pyx")],
    include_dirs=[str(counting), *pysam.get_include()],
    depends=sorted(map(str, [*counting.rglob("*.h"), *counting.rglob("*.pxi")])),
    extra_compile_args=["-O3"],
)
# Without fused multiply-adds, every processor gives the same sums.
loops = Extension(
    "outprop.model.stats._loops",
    ["src/outprop/model/stats/_loops.pyx"],
    extra_compile_args=["-O3", "-ffp-contract=off"],
)

bundle = runpy.run_path("src/outprop/report/bundle.py")
if not bundle["STORED"].is_file():
    bundle["STORED"].write_text(bundle["bundled"](), "utf-8")

setup(
    ext_modules=cythonize([kernel, loops], build_dir="build/cython"),
    packages=[*find_packages("src"), "outprop.workflow"],
    package_dir={"": "src", "outprop.workflow": "workflow"},
    include_package_data=False,
    package_data={
        "outprop": ["py.typed"],
        "outprop.counting": ["*.pyi"],
        "outprop.model.stats": ["*.pyi"],
        "outprop.report": ["page/*"],
        "outprop.validation.simulate": ["*.tsv"],
        "outprop.workflow": ["Snakefile", "**/*.smk", "**/*.yaml", "**/*.rst"],
    },
)
