# Requests wait for the next plan.
