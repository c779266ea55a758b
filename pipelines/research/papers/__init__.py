"""Each paper has one file, whose `TOPICS` hold the claims and figures that `vnfcast paper NAME` measures."""
