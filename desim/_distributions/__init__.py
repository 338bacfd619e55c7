"""The laws of random inputs."""
