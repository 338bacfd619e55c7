"""`python -m desim` is the `desim` command."""

from desim._cli import main

if __name__ == "__main__":
    main(prog_name="desim")
