# conda supplies the stack at the versions of constraints.txt, and pip supplies the rest.
name: hivlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - jupyterlab=4.7
  - numpy=2.4
  - scipy=1.17
  - sympy=1.14
  - matplotlib=3.11
  - pandas=3.1
  - papermill=2.7
  - nbval=0.11
  - pip
  - pip:
      - --editable .[sbml,fast]
