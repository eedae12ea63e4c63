# `make docs` builds the manual into build/site. Any broken link or anchor fails the build.
site_name: ratestbed
site_dir: build/site
strict: true
use_directory_urls: false # so that the site opens from the disk, with no server
exclude_docs: |
  /tools/
hooks:
  - docs/tools/mkdocs_hook.py
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the internet
  navigation_depth: 2
extra_css:
  - docs/site.css
markdown_extensions:
  - sane_lists
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # anchors as on GitHub
