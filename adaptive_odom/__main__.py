import sys

from adaptive_odom.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
