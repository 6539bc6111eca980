"""`python -m ecgwatch_cli` is the `ecgwatch` command."""

from ecgwatch_cli.main import program

if __name__ == "__main__":
    raise SystemExit(program())
