# Everything from conda-forge, the official cyipopt included:
#   conda env create -f environment.yml && conda activate fishopt && pip install --no-deps .
name: fishopt
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - pyomo>=6.9
  - cyipopt>=1.6
  - numpy>=2
  - scipy>=1.13
  - sympy>=1.13
  - pandas>=2.2.2
  - matplotlib-base>=3.9
  - jinja2>=3.1
  - typer>=0.29
  - rich>=13.8
  - python-calamine>=0.3
  - charset-normalizer>=3.3
