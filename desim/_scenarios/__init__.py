"""The everyday study: every output of every scenario, from one set of replications."""
