"""A plan as a Kustomize folder for each site. `export.py` joins the parts."""
