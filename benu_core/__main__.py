"""`python -m benu_core` is the benu command."""

from benu_core._cli import main

if __name__ == "__main__":
    main()
