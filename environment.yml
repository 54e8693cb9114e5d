name: qclique-gpu
channels:
  - conda-forge
dependencies:
  # Lightning 0.45 has no binary for a later Python.
  - python>=3.11,<3.15
  - pip
  - pip:
      - -e .[dev]
