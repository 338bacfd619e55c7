"""The distributions of random inputs."""
