"""``python -m fastdsm``."""

from fastdsm.cli import main

if __name__ == "__main__":
    main()
