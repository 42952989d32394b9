# The environment of every rule under `--sdm conda`. parsinv.post-deploy.sh adds parsinv itself.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - basemap-data>=2,<3
  - cartopy>=0.24
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - mpi4py>=4.1
  - mpich>=4.3
  - netcdf4>=1.7
  - numba>=0.64,<0.69
  - numpy>=2.4.5
  - openpyxl>=3.1
  - pandas>=3
  # 3.26 is built on AWS libraries that conflict with pyarrow's, so it cannot be required yet.
  - petsc4py>=3.25
  - platformdirs>=4
  - plotly>=6,<8
  - psutil>=6
  - pyarrow>=19
  - pydantic>=2.10
  - pymetis>=2025.2
  - pyogrio>=0.10
  - pyproj>=3.7
  - python-zlib-ng>=0.5
  - pyyaml>=6.0.3
  - rasterio>=1.4
  - requests>=2.32.2
  - rich>=13.9
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl>=3.5
  - xarray>=2026.1
  - pip
  - pip:
      - itur>=0.4,<0.5
      - pythoncdt>=2,<3
