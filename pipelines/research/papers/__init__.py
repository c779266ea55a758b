"""One file for each paper. Its `TOPICS` hold the claims and figures that `vnfcast paper NAME` measures."""
