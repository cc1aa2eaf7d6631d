# The manual as a site: `make docs`. The pages also read as they are, in the repository.
site_name: lowtide
site_description: Run Kubernetes batch jobs when and where the grid is cleanest, and still meet their deadlines.
site_dir: out/site
use_directory_urls: false # so that the site opens from the disk
strict: true
hooks: [tools/site.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # a reader's browser asks no other host for anything
  features: [navigation.footer, navigation.sections, toc.integrate]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Start here: index.md
  - tutorial.md
  - How-to guides:
      - replay.md
      - install.md
      - jobs.md
      - kinds.md
      - pausing.md
      - pods.md
      - feeds.md
      - load.md
      - prices.md
      - clouds.md
      - clusters.md
      - kueue.md
      - gitops.md
      - monitoring.md
      - troubleshooting.md
  - Reference:
      - config.md
      - annotations.md
      - commands.md
      - plugin.md
      - inputs.md
      - providers.md
      - zones.md
      - metrics.md
      - security.md
      - api.md
      - glossary.md
  - Explanation:
      - worked-plan.md
      - planning.md
      - savings.md
      - forecasts.md
      - durations.md
      - room.md
      - operator.md
      - architecture.md
      - paper.md
      - benchmarks.md
