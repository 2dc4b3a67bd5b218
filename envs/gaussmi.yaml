# For `snakemake --software-deployment-method conda`. This environment is untested; envs/requirements.txt is tested.
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
