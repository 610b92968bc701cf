"""``python -m sastrugi``."""

from sastrugi.cli import main

if __name__ == "__main__":
    main()
