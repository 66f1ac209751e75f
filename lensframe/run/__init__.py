"""One run, stage by stage: config, data, fit, errors and result."""
