import sys

from outprop.cli import main

sys.exit(main())
