site_name: Thiele
site_description: A valuation pipeline for life and pension insurers
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon: {logo: material/chart-bell-curve-cumulative}
  favicon: theme/icon.svg
  features: [content.code.copy, navigation.footer, navigation.tabs, navigation.tabs.sticky, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: custom}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: custom}
extra_css: [theme/site.css]
hooks: [docs/theme/notebook.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - pymdownx.betterem  # leaves V* alone
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Running a close: running.md
      - In a notebook: notebook.md
      - Coming from lifelib: lifelib.md
  - Input:
      - The close file: close-file.md
      - Files: files.md
      - Life tables: tables.md
      - Curves: curves.md
      - Economic scenarios: scenarios.md
      - Random drivers: drivers.md
  - Products:
      - Product templates: products.md
      - With-profit: with-profit.md
      - Unit-linked: unit-linked.md
  - Solvency II:
      - Capital and own funds: solvency.md
      - Assets: assets.md
      - Quantitative templates: templates.md
  - Analyses:
      - Explaining a policy: explain.md
      - Analysis of change: change.md
      - Profit test: profit-test.md
      - Experience: experience.md
      - Lee-Carter: lee-carter.md
      - Gradients: gradients.md
      - Variance: variance.md
      - Worst cases: worst-case.md
      - Netting: netting.md
      - Forward rates: forward-rates.md
      - Matching: matching.md
      - Replicating portfolio: replication.md
      - Back-test: backtest.md
  - Operations:
      - Deployment: deployment.md
      - Clusters, storage and recovery: operations.md
      - Dashboard: dashboard.md
      - Audit: audit.md
  - Reference:
      - Results: results.md
      - Python: python.md
      - Methods: methods.md
      - Speed: speed.md
      - Costs: costs.md
      - Architecture: architecture.md
