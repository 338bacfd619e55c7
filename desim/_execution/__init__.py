"""Runs replications: on which engine, in which blocks, on which workers."""
