"""Entry point of ``python -m acquire_deconv``."""

from acquire_deconv._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
