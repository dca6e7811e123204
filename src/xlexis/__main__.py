"""``python -m xlexis``."""

from xlexis.cli import main

if __name__ == "__main__":
    main()
