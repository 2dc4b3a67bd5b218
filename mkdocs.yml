site_name: gaussmi
site_description: Multiple imputation for incomplete longitudinal binary and ordinal outcomes
strict: true
use_directory_urls: false  # so that the site also opens as plain files
hooks: [tools/site_hooks.py]
theme:
  name: material
  font: false  # the site asks no other host for anything
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
plugins: [search]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - coming-from.md
      - examples.md
      - glossary.md
  - Your study:
      - study-file.md
      - data-files.md
      - trials.md
      - cohorts.md
      - sensitivity.md
      - which-method.md
  - Running:
      - outputs.md
      - library.md
      - cluster.md
  - Evidence:
      - agreement.md
      - simulations.md
      - speed.md
  - Reference:
      - study-keys.md
      - design-keys.md
      - library-reference.md
      - changelog.md
  - Statistical specification:
      - specification.md
      - specification/model.md
      - specification/probit.md
      - specification/serial.md
      - specification/clusters.md
      - specification/chained.md
      - specification/ranks.md
      - specification/covariates.md
      - specification/events.md
      - specification/chains.md
      - specification/papers.md
      - specification/scenarios.md
      - specification/regressions.md
      - specification/effects.md
      - specification/pooling.md
      - specification/intervals.md
      - specification/bias.md
  - The project:
      - architecture.md
      - contributing.md
      - example-data.md
      - licence.md
