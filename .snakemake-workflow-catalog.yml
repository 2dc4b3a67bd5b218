usage:
  mandatory-flags:
    desc: Install the gaussmi package first (`pip install .`), and name your study with `--configfile`.
    flags: ""
  software-stack-deployment:
    conda: false  # envs/gaussmi.yaml is untested
    apptainer: false
    apptainer+conda: false
  report: true
